"""Training the gauge of noise."""
