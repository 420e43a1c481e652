"""Writing tables. A writer knows one format, and a sink knows where its bytes go."""
