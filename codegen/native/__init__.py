"""The native back end: the runtime's own solvers."""
