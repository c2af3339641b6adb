"""Alarms: how unlike its own past a series is, row by row. docs/model.md has the equations."""
