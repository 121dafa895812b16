"""The objects that users hold: immutable, printable, with tidy(), summary() and plot()."""
