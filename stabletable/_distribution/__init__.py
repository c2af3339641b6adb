"""The NumPy face: `Table`, sampling, fitting and the stand-in for SciPy's law."""
