"""Estimates and covariances, computed from arrays. `docs/method.md` has the mathematics."""
