"""Tables and plots. They take plain data frames, and know nothing of how the numbers were made."""
