"""Where named tables live."""

import os
from pathlib import Path

import platformdirs

_PACKAGE = Path(__file__).parent.parent


def table_folders() -> list[Path]:
    """In the order of the search. `build-tables` writes to the first."""
    chosen = os.environ.get("STABLETABLE_DIR")
    folders = [Path(chosen).expanduser()] if chosen else []
    return [*folders, platformdirs.user_data_path("stabletable", appauthor=False)]


def shipped_table() -> Path:
    """The default table: inside the package in a wheel, and beside it in a checkout."""
    inside = _PACKAGE / "default.h5"
    return inside if inside.exists() else _PACKAGE.parent / "tables" / "default.h5"
