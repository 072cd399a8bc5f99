"""Runs against the clock or over a link, and their logs."""
