"""Summaries and charts of a run."""
