"""Finding a table and opening it."""

import copyreg
import functools
import os
from pathlib import Path

import platformdirs

from .._errors import TableError
from .._storage.contents import pack
from .._storage.format import read
from .._storage.grid import PRESETS
from .table import Table

_PACKAGE = Path(__file__).parent.parent

# The checksum of release 0.1.0's default table, all of whose grids the shipped one still has.
_FIRST_DEFAULT = "2852b66a6973147ae5a0ebba289882db599c0e93398889469746f92ac708b491"


def table_folders() -> list[Path]:
    """In the order of the search. `build-tables` writes to the first."""
    chosen = os.environ.get("STABLETABLE_DIR")
    folders = [Path(chosen).expanduser()] if chosen else []
    return [*folders, platformdirs.user_data_path("stabletable", appauthor=False)]


def shipped_table() -> Path:
    """The default table: inside the package in a wheel, and beside it in a checkout."""
    inside = _PACKAGE / "default.h5"
    return inside if inside.exists() else _PACKAGE.parent / "tables" / "default.h5"


def find(source: str | os.PathLike[str]) -> Path:
    """The file that a name or a path stands for."""
    path = Path(source).expanduser()
    if isinstance(source, str) and path.name == source and path.suffix not in (".h5", ".hdf5"):
        folders = table_folders()
        candidates = [folder / f"{source}.h5" for folder in folders]
        for candidate in (*candidates, shipped_table() if source == "default" else path):
            if os.path.isfile(candidate):
                return candidate
        command = source if source in PRESETS else f"--name {source}"
        raise TableError(
            f"no table named {source!r} in {' or '.join(map(str, folders))}; "
            f"build it with: build-tables {command}"
        )
    return path


@functools.lru_cache(maxsize=4)
def _open(path: Path, state: tuple[int, ...]) -> Table:
    """`state` only keys the cache, so that a rebuilt file is read anew."""
    contents, checksum = read(path)
    return Table(pack(contents), path, checksum, contents.design)


def load(source: str | os.PathLike[str] | None = None) -> Table:
    """Open the default table, a named one or a file.

    A name is looked for in $STABLETABLE_DIR, then in the user's data folder. A table that is
    missing, damaged, foreign or too new raises `TableError`.
    """
    path = (shipped_table() if source is None else find(source)).absolute()
    try:
        status = path.stat()
    except OSError as error:
        raise TableError(f"cannot read the table {path}: {error.strerror}") from None
    return _open(path, (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))


def reload(path: str, checksum: str) -> Table:
    """A pickled table, from its path or, on another machine, by its name."""
    for source in (Path(path), Path(path).stem, None):
        try:
            table = load(source)
        except TableError:
            continue
        if checksum in (table.checksum, _FIRST_DEFAULT if source is None else None):
            return table
    raise TableError(f"the table {path} is missing here or has changed; copy it to this machine")


copyreg.pickle(Table, lambda table: (reload, (str(table.path), table.checksum)))
