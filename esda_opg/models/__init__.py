"""Spatial models: their likelihood, covariance, impacts, prediction and ranking."""
