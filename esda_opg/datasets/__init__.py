"""Example data."""

from .counties import Election, election

__all__ = ["Election", "election"]
