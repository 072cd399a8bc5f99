"""The `tclab` example's controller beside a PI, on the `tclab` package's own model."""
