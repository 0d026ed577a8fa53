"""Images as the mathematics sees them: named axes, regions and sources, with no file format."""
