"""Asking a fitted model what would happen: later, or at other covariates."""
