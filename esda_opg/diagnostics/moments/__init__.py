"""Tests of what any of the eight models leaves out, by moments. The method is our own."""
