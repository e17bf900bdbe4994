"""What a fit reports besides its estimates: linearity, covariate shift and planning."""
