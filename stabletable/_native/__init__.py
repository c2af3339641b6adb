"""The compile policy, vectors and elementary functions: all that `tvar_filter` may import."""
