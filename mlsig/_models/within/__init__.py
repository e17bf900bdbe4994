"""Least squares with absorbed fixed effects."""
