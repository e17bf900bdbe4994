"""A fit as plain data, what follows from it, and its saved form."""
