"""From a spec and its log to a Design."""
