"""The serial link: its bytes, its ports and its two ends."""
