"""The rigid tube, with its regions and keep-outs."""
