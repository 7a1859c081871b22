"""Choosing and estimating a model: the ranking of ``models`` with the tests of ``diagnostics``."""
