"""The one place that computes the tests of a summary or a report. Those are views of it."""
