"""Everything that numba compiles for the filter. It knows nothing of pandas, files or messages."""
