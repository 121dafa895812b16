"""Do the tests keep their level, and the intervals their coverage? Run ``python -m benchmarks.calibration``."""
