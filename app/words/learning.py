"""The words for what is learned from a log."""
