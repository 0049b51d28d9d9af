"""Models that were made elsewhere, turned into the content of a model file."""
