"""Coverage, decoys and speed of `explain`."""
