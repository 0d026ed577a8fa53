"""Threads, progress, limits, and the tools of the compiled kernels."""
