"""Cycles: following them as values come, forecasting with them, and finding their lengths."""
