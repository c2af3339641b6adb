"""Figures of a result. matplotlib is imported when one is drawn."""
