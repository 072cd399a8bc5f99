"""What a log supports: the tests that a learned design must pass before it is called certified."""
