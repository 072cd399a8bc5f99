"""The acados back end, and its installation."""
