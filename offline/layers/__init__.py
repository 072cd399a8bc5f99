"""What the layers of both tubes share, and the bound that the `model` alarm tests."""
