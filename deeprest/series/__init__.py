"""Transforms along bands, directions and time. Everything here knows arrays only."""
