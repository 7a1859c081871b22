"""Every test, with the bootstrap and the moment conditions that only tests use."""
