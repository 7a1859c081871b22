"""Models: formulas, and the fits that spreg returns."""
