"""The user's tables: their types, their rows, and the inputs that have a value per row."""
