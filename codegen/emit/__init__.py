"""The text of a project: its tables, its header and its one source file."""
