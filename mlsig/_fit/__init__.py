"""The options of a fit, its steps, and its warnings."""
