"""Reading the user's tables: column types, row selection, and inputs with a value per row."""
