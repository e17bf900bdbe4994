"""Estimates and covariances. Arrays in, arrays out; `docs/method.md` has the formulas."""
