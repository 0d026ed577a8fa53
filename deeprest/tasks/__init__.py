"""What can be done to an image. Each task takes options and a file, and returns a result."""
