"""Multivariate adaptive regression splines: the basis, its search, and the two estimators."""
