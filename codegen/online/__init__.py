"""The problem that a step solves, and the tables of the runtime."""
