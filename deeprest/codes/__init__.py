"""Images as codes: the exact form for analysis, and the compact form for storage."""
