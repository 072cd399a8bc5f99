"""A design with a planner: the problems of its planner, its target and its filter."""
