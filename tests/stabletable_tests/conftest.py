import csv
from pathlib import Path

import numpy as np
import pytest

import stabletable


@pytest.fixture(scope="session")
def table():
    return stabletable.load()


def _read(path):
    with path.open() as file:
        rows = list(csv.DictReader(file))
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return {name: v if name == "region" else v.astype(float) for name, v in columns.items()}


@pytest.fixture(params=["ours", "shared"])
def reference(request):
    """High-precision values: those of tools/make_reference.py, and an outside set."""
    if request.param == "ours":
        return _read(Path(__file__).with_name("reference.csv"))
    return _read(request.getfixturevalue("shared") / "reference" / "reference_dev.csv")


@pytest.fixture(scope="session")
def needs():
    """Import JAX, NumPyro or PyTorch, or skip."""
    reason = "{} is too large for the usual test run; `python tools/run.py frameworks` installs it"
    return lambda name: pytest.importorskip(name, reason=reason.format(name))
