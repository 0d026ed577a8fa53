"""From an image and its options to a result: fit a plan, then apply it region by region."""
