"""The user's table, checked once, into a frozen record of sorted arrays."""
