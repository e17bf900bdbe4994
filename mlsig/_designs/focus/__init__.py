"""Flexible controls: the partially linear model that `focus` asks for."""
