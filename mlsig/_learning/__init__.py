"""Learners, folds and held-out predictions."""
