"""Read the files that people hold into one tidy data frame."""

from hetdecomp.reading.files import read_data

__all__ = ["read_data"]
