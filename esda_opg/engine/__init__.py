"""Scores, their variances, the adjustment and the quadratic form. Knows only numpy and scipy."""
