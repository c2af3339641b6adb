import os
from pathlib import Path

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session")
def shared():
    """The folder with `data/` and `reference/`, which are not ours to distribute."""
    folder = os.environ.get("TVAR_SHARED")
    if not folder:
        pytest.skip("set TVAR_SHARED to the folder that holds data/ and reference/")
    return Path(folder)
