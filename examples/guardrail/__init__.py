"""A badly tuned PI on the `oven` example, alone and behind the filter."""
