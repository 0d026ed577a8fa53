"""Images, models and codes as files."""
