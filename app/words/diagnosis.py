"""The words for why a spec was refused, and for the changes that work."""
