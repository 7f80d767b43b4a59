"""Relating the states or the classes to another variable."""
