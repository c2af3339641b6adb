"""A result on disk: HDF5 behind a checksum. docs/stored.md specifies the format."""

import contextlib
import hashlib
import io
import json
import os
from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np

from stabletable._native.files import replacing, writing_hdf5
from tvar_filter._base.errors import CheckpointError, TVARError
from tvar_filter._data.prepared import Prepared
from tvar_filter._data.stored_labels import index_from, label_from, plain_index, plain_label
from tvar_filter._data.timeline import Places, Timeline
from tvar_filter._data.times import times_of
from tvar_filter._data.units import Units
from tvar_filter._engine.trace import Trace
from tvar_filter._results.extension import Piece
from tvar_filter._running.passes import Run, engine_class
from tvar_filter._spec.arguments import from_settings, to_settings
from tvar_filter._spec.noise import NoiseLaw, TableSource
from tvar_filter._spec.spec import stored_options

VERSION = 2
_FORMAT = "tvar-filter result"
# HDF5 leaves the file's first bytes to us. The checksum there spares it any damaged file, on which
# it may crash or hang.
_HEAD = 512
_HDF5 = b"\x89HDF"
Path = str | os.PathLike[str]


def _head(file: io.BufferedIOBase, version: int = VERSION) -> bytes:
    file.seek(_HEAD)
    digest = hashlib.file_digest(file, "sha256").hexdigest()
    return f"{_FORMAT} {version}\n{digest}\n".encode().ljust(_HEAD, b"\0")


def _store(store: h5py.File, content: object, place: str = "") -> object:
    """Write each array as a dataset, and return the rest, with the datasets' names in its place."""
    if isinstance(content, np.ndarray):
        store[place] = content
        return {"dataset": place}
    if isinstance(content, Mapping):
        return {key: _store(store, value, f"{place}/{key}") for key, value in content.items()}
    return content.item() if isinstance(content, np.generic) else content


def _plain_attributes(y: Prepared) -> list[object]:
    kept = []
    for pair in y.attrs.items():
        with contextlib.suppress(TypeError):  # attributes may be any objects
            kept.append(plain_label(pair))
    return kept


def write(path: Path, piece: Piece) -> None:
    """Replace the file in one step, so that a kill leaves the old one or the new."""
    y, run = piece
    content = {
        "model": to_settings(run.spec),
        "options": run.options._asdict(),
        "smoothed": run.smoothed,
        "startup": run.startup,
        "parameters": run.trace.parameters,
        "extras": run.trace.extras,
        "trace": run.trace.data,
        "units": run.units._asdict(),
        "state": run.state,
    }
    write_series(path, y._replace(values=run.values, exog=run.exog), content)


def write_series(path: Path, y: Prepared, found: dict[str, Any]) -> None:
    """A series, of one channel or several, with what was found in it."""
    try:
        name = plain_label(y.name)
    except TypeError:
        name = list(map(str, y.name)) if y.values.ndim == 2 else str(y.name)
    content = found | {
        "name": name,
        "attributes": _plain_attributes(y),
        "index": plain_index(y.timeline.index),
        "steps": y.timeline.steps,
        "shifts": list(y.timeline.shifts.items()),
        "y": y.values,
        "exog": y.exog,
    }
    with replacing(path) as temporary, temporary.open("w+b") as file:
        with writing_hdf5(file, userblock_size=_HEAD) as store:
            store.attrs.update(format=_FORMAT, format_version=VERSION)
            store["content"] = json.dumps(_store(store, content))
        head = _head(file)
        file.seek(0)
        file.write(head)


def _check(path: Path, file: io.BufferedIOBase) -> None:
    head, magic = file.read(_HEAD), f"{_FORMAT} ".encode()
    if not head.startswith(magic) and not magic.startswith(head):
        hint = "or its start is damaged"
        if head.startswith(_HDF5):
            hint = "which only result.save writes; read_series opens a column of a table"
        elif head.startswith(b"tvar-filter checkpoint"):
            hint = "but a stream's checkpoint; open it with load_stream"
        raise CheckpointError(f"{path} is not a saved result, {hint}")
    version = head.removeprefix(magic).partition(b"\n")[0]
    if version.isdigit() and int(version) > VERSION:
        raise CheckpointError(
            f"the result {path} has format {int(version)}, so it is from a later release or "
            "damaged; upgrade tvar-filter"
        )
    if not version.isdigit() or head != _head(file, int(version)):
        raise CheckpointError(
            f"the result {path} is damaged or cut short; restore a copy, or filter the series again"
        )


def read(path: Path, noise: NoiseLaw | None, table: TableSource) -> tuple[Prepared, Any]:
    """The series that was stored, and its `Run`; for several channels, the content as it is."""
    with open(path, "rb") as file:
        _check(path, file)
        with h5py.File(file, "r") as store:

            def fetch(fields: dict[str, Any]) -> object:
                return store[fields["dataset"]][...] if fields.keys() == {"dataset"} else fields

            content = json.loads(store["content"][()], object_hook=fetch)
            if store.attrs["format_version"] == 1:  # its seventh row dated jumps
                content["trace"] = np.delete(content["trace"], 6, axis=0)
    try:
        run = content if "vector" in content else _run_from(content, noise, table)
        index, steps = index_from(content["index"]), content.get("steps")
        shifts = dict(content.get("shifts", ()))
        places = Places(np.arange(len(index)) if steps is None else steps, shifts)
        timeline = Timeline(index, times_of(index), places)
        if len(timeline) != len(content["y"]):
            raise ValueError("the labels do not fit the values")
        name, attrs = label_from(content["name"]), dict(label_from(content["attributes"]))
    except TVARError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        message = f"the result {path} is damaged: its fields do not fit together"
        raise CheckpointError(message) from error
    return Prepared(content["y"], content["exog"], timeline, name, attrs), run


def _run_from(content: dict[str, Any], noise: NoiseLaw | None, table: TableSource) -> Run:
    spec = from_settings(content["model"], noise, table)
    options = stored_options(spec, content["options"])
    trace = Trace(content["trace"], content["parameters"], content["extras"])
    columns = tuple(spec.parameters(options.exog_names)), engine_class(spec).extras
    if (trace.parameters, trace.extras) != columns or len(trace) != len(content["y"]):
        raise ValueError("the trace does not fit the model")
    fields = {name: content[name] for name in ("exog", "smoothed", "startup", "state")}
    fields["shifts"] = dict(content.get("shifts", ()))
    return Run(spec, options, content["y"], trace=trace, units=Units(**content["units"]), **fields)
