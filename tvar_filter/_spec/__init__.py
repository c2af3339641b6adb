"""What a model is, as frozen data."""
