"""Turning a formula and a table, or arrays, into a `Sample` and the study's design."""
