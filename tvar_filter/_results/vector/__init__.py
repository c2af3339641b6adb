"""What a `VectorTVAR` returns. A run of one series imports none of it."""
