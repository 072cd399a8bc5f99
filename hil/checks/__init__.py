"""What judges a run, apart from the controller and its proofs."""
