"""Reading unlabeled rows and summing over them, in memory or on Dask."""
