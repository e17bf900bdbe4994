"""The classes that let a fit act as a statsmodels result.

All reliance on statsmodels' internals is kept in this package.

marginaleffects recognises a result by "statsmodels" in the name of its class's module.
"""
