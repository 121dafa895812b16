"""Multivariate adaptive regression splines: kernels, basis, and the two estimators."""
