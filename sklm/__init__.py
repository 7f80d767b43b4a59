"""Latent Markov models for panel data, as scikit-learn estimators."""
