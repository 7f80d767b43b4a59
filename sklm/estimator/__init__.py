"""The scikit-learn surface of one model."""
