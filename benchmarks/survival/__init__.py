"""Checks of times to an event: calibration, double robustness, a permuted trial, time and memory."""
