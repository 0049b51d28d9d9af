"""Reads the spreadsheet in which a plant keeps its tags."""
