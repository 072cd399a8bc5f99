"""Names, numbers and tables as C text."""
