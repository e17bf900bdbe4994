"""Predictions that stand in for variables of the formula. Several designs use them."""
