"""The streaming classes, one channel each, under one protocol."""
