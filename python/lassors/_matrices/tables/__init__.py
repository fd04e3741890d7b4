"""From the raw columns of a table to the columns that a model has coefficients for."""
