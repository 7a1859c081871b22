"""A report as text, as JSON and as a page. None of them computes a test."""
