"""Solving inverse problems, with a denoiser as the prior."""
