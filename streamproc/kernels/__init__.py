"""Building blocks for compiled code: vectors, random numbers and the compiler set-up."""
