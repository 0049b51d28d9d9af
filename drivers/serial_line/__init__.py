"""Lines that carry one request at a time: a serial port, or one behind a TCP connection."""
