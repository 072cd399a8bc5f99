"""Regions and keep-outs, and their tightening by the tube."""
