"""Routes by resource, and what they share."""
