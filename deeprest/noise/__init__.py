"""Measuring noise, and bringing an image to units of its noise and back."""
