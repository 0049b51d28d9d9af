"""Simulated plants and the servers that put them on the wire. Private."""
