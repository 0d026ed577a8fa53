"""Non-local refinement of a DeepResT result, after NL-Ridge and LIChI (Herbreteau and Kervrann)."""
