"""The elastic net: paths over penalties, and the estimator."""
