"""`Fit`, `PathFit` and `CVFit`, with their scores, criteria, summaries and plots."""
