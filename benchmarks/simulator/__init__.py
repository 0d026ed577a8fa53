"""Seeded pictures with known noise, to train the gauge on and to test the denoiser with."""
