"""The models: how labeled rows become an estimate and its scores."""
