"""Estimated probabilities of being labeled, for `label_prob='estimate'`."""
