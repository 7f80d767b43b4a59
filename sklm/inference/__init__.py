"""The information matrix, and the errors, bounds and tests that follow from it."""
