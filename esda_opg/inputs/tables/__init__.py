"""Data files of every supported format, as a (Geo)DataFrame."""
