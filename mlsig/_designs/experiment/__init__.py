"""Randomized experiments. Start with `design.py`."""
