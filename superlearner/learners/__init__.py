"""The built-in learners, and the adapter for any other scikit-learn estimator."""
