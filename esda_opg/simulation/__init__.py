"""Rejection rates of the tests on simulated data."""
