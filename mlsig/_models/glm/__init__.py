"""Logit and Poisson regression."""
