"""Test moves that the controller makes through its own target and plan, to check its model."""
