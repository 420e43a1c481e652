"""The readers of binary formats and of data in memory."""
