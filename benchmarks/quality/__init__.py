"""Control quality of each predictor on each nonlinear plant."""
