"""Places over time: the tables that hold them, and their grid of units and periods."""
