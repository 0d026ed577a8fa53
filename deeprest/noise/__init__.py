"""Measuring noise, and transforming an image so that its noise is Gaussian, and back."""
