"""The words for the gain, the tubes, the terminal set, the layers and the spec."""
