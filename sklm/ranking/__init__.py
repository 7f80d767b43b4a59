"""Ranking facilities by what becomes of their people."""
