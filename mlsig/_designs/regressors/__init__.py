"""The design in which unlabeled rows lack regressors, which are predicted or learned."""
