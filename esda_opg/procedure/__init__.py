"""The machinery that every test shares: the fixed design, the data, and the path to a result."""
