"""Field protocols behind one small async interface. Private."""
