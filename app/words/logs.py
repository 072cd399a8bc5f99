"""The words for what was assumed in reading a log."""
