"""Series through an engine: the start-up, whole passes, streams, checkpoints, many series."""
