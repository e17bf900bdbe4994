"""The default design, in which any unlabeled rows lack only the outcome."""
