"""Units drawn from a model and moved on: the one source of simulated paths."""
