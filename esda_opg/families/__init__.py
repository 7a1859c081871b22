"""The tests themselves, one module for each question. Their machinery is in ``procedure``."""
