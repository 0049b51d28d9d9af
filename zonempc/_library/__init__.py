"""The functions and results behind the public names. The commands are thin callers of these."""
