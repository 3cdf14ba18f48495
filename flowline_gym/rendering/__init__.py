"""Drawing a line as an image, and showing it in a window."""
