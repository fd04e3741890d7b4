"""One file for each kind of X. `kinds` names them, and `design` says what they have in common."""
