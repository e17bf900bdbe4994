"""Turning the text of a formula into a design matrix. All use of patsy in a fit is here.

The words are patsy's. A *factor* is one piece of Python code in a formula, numeric or categorical,
such as `np.log(wage)` or `C(region)`. A *term* is a product of factors, such as `x:C(region)`.

An argument called `source` is the name by which messages refer to the table that is being read.
"""
