"""Weights: checked objects, those built from geometry, and those read from files."""
