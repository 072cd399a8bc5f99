"""The design's own polytopes: warm-started LPs, witnesses and invariant sets."""
