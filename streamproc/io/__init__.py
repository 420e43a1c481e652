"""Sources, the clock that turns time stamps into a sample grid, and sinks."""
