"""Learners, folds and out-of-fold predictions."""
