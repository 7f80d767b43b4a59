"""Scoring facilities as the paper does, by their effects on improving and on worsening."""
