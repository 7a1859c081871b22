"""Slow, dense transcriptions of the papers. They share no code with the package."""
