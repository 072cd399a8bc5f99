"""Example specs with their logs."""
