"""Everything that numba compiles. It knows nothing of files or messages."""
