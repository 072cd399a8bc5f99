"""The casadi back end: a solver that CasADi writes as C."""
