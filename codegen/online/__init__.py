"""The problem that a step solves, in the forms that the back ends take."""
