"""Compares the model with what the plant has done, channel by channel, and mends the wrong ones."""
