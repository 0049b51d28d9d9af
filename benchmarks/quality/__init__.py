"""Control quality of each predictor on each nonlinear plant: python -m benchmarks.quality [SEEDS]"""
