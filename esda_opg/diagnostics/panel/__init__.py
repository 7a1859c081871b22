"""Tests for the same places observed over time. They are our own."""
