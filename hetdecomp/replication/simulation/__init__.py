"""The paper's simulation: one run, many runs, and their table."""
