"""Settings for the whole process, which only the commands may make."""

import atexit
import gc
import os


def start_quickly() -> None:
    """For a process that is ours alone, and whose short run is mostly imports."""
    gc.set_threshold(300_000)
    atexit.register(gc.freeze)  # nothing is gained by collecting at exit
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin
