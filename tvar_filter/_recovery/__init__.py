"""Giving the signal back: gaps filled, and added impulses removed."""
