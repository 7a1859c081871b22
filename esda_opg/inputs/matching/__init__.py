"""Which row is which unit."""
