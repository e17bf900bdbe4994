"""From a formula's text to a matrix. All use of patsy in a fit is here."""
