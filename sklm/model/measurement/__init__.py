"""Answers that depend on more than the state: on covariates, on a wave or a group, or on who assessed."""
