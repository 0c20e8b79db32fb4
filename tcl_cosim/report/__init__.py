"""report.html and its figures, made from stored results alone."""
