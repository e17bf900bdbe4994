"""Sums over unlabeled rows, in memory or on Dask."""
