"""The estimator of Teng and Yuan (2020), which validates on one part of the labeled rows."""
