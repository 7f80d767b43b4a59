"""What follows from a fitted model: facility scores, tests, forecasts and checks."""
