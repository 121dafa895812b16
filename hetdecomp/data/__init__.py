"""Data in: from a data frame and column roles to checked, complete arrays."""
