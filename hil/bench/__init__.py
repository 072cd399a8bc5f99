"""`zonotube bench`: the controller's step, measured in C beside other solvers."""
