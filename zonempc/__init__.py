"""Real-time zone model predictive control."""
