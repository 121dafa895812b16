"""Plots of tidy data frames. Importing any module here imports matplotlib, so results do that only to draw."""
