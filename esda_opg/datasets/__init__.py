"""Example data."""

from .election import Election, election

__all__ = ["Election", "election"]
