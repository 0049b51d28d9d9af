"""The control core, the runtime around it and the configuration loader. Private."""
