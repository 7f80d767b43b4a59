"""Starts, EM and its acceleration: pure functions from a panel and parameters to a result."""
