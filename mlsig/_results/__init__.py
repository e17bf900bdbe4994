"""What a fit found, as a statsmodels result that can be saved."""
