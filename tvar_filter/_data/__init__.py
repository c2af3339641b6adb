"""Users' series, made ready for the methods: numbers, labels, the clock and units."""
