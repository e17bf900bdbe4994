"""Standard errors and power at other numbers of labeled and unlabeled rows."""
