"""A co-simulation FMU, of FMI 2 or 3, as a plant. FMPy is imported only when one is used."""
