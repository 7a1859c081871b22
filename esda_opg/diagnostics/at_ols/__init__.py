"""Tests that need only least squares. Each is a ``Family``, which scores many data sets at once."""
