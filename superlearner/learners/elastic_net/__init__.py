"""The elastic net: kernels for coordinate descent, paths over penalties, and the estimator."""
