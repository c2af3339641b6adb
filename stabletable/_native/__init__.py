"""Compiling, vectors, and the system's files and limits: all that `tvar_filter` may import."""
