"""From what the user brings to arrays of labeled rows and a reader of unlabeled ones."""
