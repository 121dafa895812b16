"""Do the tests keep their level on real trials? Run ``python -m benchmarks.permutation FOLDER``."""
