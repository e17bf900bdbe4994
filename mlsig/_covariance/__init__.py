"""The covariances: a rule to a file, and `table.py`, which finds them by name."""
