"""Nolan's integral, from which every table is built."""
