"""Turning a formula and a table, or arrays, into a `Sample` and the design that they ask for."""
