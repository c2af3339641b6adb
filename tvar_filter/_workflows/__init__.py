"""What runs a model many times: its choice, backtests, and many series."""
