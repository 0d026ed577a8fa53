"""Images independent of any file format: named axes, regions and sources."""
