"""Fitting the eight models by the same moments. This construction is our own."""
