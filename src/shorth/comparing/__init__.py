"""Judging several models and methods on the same held-out rows."""
