"""From transitions to a model, with a bound on its error."""
