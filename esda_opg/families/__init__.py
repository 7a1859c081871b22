"""The tests. Each module says which scores make which test."""
