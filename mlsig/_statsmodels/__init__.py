"""The classes that make a fit a statsmodels citizen, and all reliance on statsmodels' internals.

marginaleffects recognises a result by "statsmodels" in the name of its class's module.
"""
