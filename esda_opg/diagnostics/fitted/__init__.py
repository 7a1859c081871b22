"""Score tests that first fit a spatial model, one data set at a time."""
