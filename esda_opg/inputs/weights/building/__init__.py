"""Weights from geometry."""
