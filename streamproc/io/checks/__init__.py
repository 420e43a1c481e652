"""A look at the samples themselves, for signs that a file was misread."""
