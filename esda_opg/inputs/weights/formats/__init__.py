"""Weights files, one module for each format."""
