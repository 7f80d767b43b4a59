"""Checking a model against its data, and testing its effects."""
