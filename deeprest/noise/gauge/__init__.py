"""A small trained network that measures noise for each place, plane and frequency band."""
