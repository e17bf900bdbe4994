"""Simulation against a known truth."""
