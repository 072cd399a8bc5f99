"""From a model to a control law: the reference, the gain, the tube and the terminal set."""
