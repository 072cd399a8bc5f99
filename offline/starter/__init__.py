"""A first spec for a log: its roles, its sample time and its text."""
