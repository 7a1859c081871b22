"""Tests that fit a spatial model, one data set at a time: by scores, or by moments."""
