"""The one engine: it fits plans, cuts the work into tiles, runs them and joins the result."""
