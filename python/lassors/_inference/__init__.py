"""Which coefficients to believe: confidence intervals, and stability selection."""
