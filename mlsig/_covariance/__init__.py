"""The types of covariance, each a subclass of `Rule`. `choice.py` finds them by name.

In the formulas, row i has the residual r_i, the influence p_i = (X'ΩX)⁻¹ x_i ω_i and the leverage
h_i = p_i' x_i. There are n rows, d parameters and G clusters, and s is a score.
"""
