"""From a Design to a C project."""
