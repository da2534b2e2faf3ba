"""Whole fits: compiled chains, NUTS, and completing a collapsed result."""
