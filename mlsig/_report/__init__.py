"""Summaries, regression tables and plots of fitted models."""
