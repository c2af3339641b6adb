"""What a run gives: the result, its forecasts, events, spectrum and report."""
