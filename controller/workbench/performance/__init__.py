"""What `zonempc report` works out from the history: time in control, zones, limits and the benefit."""
