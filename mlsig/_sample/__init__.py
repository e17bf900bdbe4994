"""A model's checked data: the labeled rows as arrays, and a reader for the unlabeled rows."""
