"""From what was learned to a reference and a gain, which decide whether a tube can fit."""
