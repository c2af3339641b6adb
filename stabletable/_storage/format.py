"""The HDF5 file, which docs/format.md specifies."""

import hashlib
import zlib
from pathlib import Path
from typing import IO

import h5py
import numpy as np

from .._errors import ForeignFileError, TableError
from .._native.files import writing_hdf5
from .._native.threads import in_pieces
from .contents import VERSION, Contents, Grid, degree
from .grid import GRID_NAMES, Axis, Design

FORMAT = "stabletable"
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_REBUILD = "copy it again, or rebuild it with build-tables"
_DESCRIPTION = (
    "Uniform B-spline coefficients for the density and distribution function of standard "
    "alpha-stable laws. docs/format.md in the stabletable project gives the formulas. MIT licence."
)
_LAST_AXES = {
    "body/edge": "depth",
    "body/rest": "log(1 + z)",
    "shortcut": "asinh z",
    "tail_shortcut": "asinh z",
    "tail_spans": "end",
    "quantile_starts": "asinh(log odds / 2)",
}
_AXIS_FIELDS = ("low", "high", "cells", "warp")


def _axis_table(axes: tuple[Axis, ...]) -> np.ndarray:
    return np.array([[getattr(axis, field) for field in _AXIS_FIELDS] for axis in axes], "<f8")


def checksum(contents: Contents) -> str:
    """SHA-256 of every number that the file holds."""
    design = contents.design
    ranges = [design.alpha_low, design.alpha_high, -design.beta_limit, design.beta_limit]
    arrays = [np.array([*ranges, design.resolution])]
    for name in sorted(contents.grids):
        arrays += [_axis_table(contents.grids[name].axes), contents.grids[name].coefficients]
    digest = hashlib.sha256()
    for array in (*arrays, contents.checks, *contents.errors.values()):
        digest.update(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data)
    return digest.hexdigest()


def _describe(node: h5py.HLObject, **attributes: object) -> None:
    # Strings have a fixed length, which puts them under HDF5's own checksums.
    for key, value in attributes.items():
        node.attrs[key] = np.bytes_(value) if isinstance(value, str) else value


def _store(file: h5py.File, name: str, values: np.ndarray) -> h5py.Dataset:
    """A chunk for each α. They are shuffled and deflated here, since HDF5 would use one core."""
    dataset = file.create_dataset(
        name,
        values.shape,
        values.dtype,
        chunks=(1, *values.shape[1:]),
        shuffle=True,
        compression="gzip",
        track_times=False,
    )

    def deflate(part: slice) -> bytes:
        planes = values[part].ravel().view(np.uint8).reshape(-1, values.itemsize).T
        return zlib.compress(planes.tobytes(), 4)

    for row, chunk in enumerate(in_pieces(deflate, len(values), 1)):
        dataset.id.write_direct_chunk((row, *[0] * (values.ndim - 1)), chunk)
    return dataset


def write(contents: Contents, path: Path) -> None:
    design = contents.design
    with path.open("rb+") as raw, writing_hdf5(raw, libver=("v108", "v108")) as file:
        _describe(
            file,
            format=FORMAT,
            format_version=VERSION,
            description=_DESCRIPTION,
            parameterization="S0",
            alpha_range=[design.alpha_low, design.alpha_high],
            beta_range=[-design.beta_limit, design.beta_limit],
            resolution=design.resolution,
            sha256=checksum(contents),
        )
        for name, grid in contents.grids.items():
            dataset = _store(file, name, grid.coefficients)
            last = _LAST_AXES.get("/".join(name.split("/")[::2]), "place")
            _describe(
                dataset,
                degree=degree(name),
                axes=_axis_table(grid.axes),
                axes_rows=", ".join([*["alpha", "beta"][: len(grid.axes) - 1], last]),
                axes_columns=", ".join(_AXIS_FIELDS),
            )
        _describe(
            file.create_dataset("check_values", data=contents.checks, track_times=False),
            columns="z, alpha, beta, logpdf, logcdf, logsf",
        )
        errors = np.array(list(contents.errors.values()))
        _describe(
            file.create_dataset("measured_error", data=errors, track_times=False),
            regions=", ".join(contents.errors),
            quantities="logpdf, logcdf, logsf",
            statistics="p99, worst",
            measure="|table - integral| / max(1, |integral|), at random points",
        )


def _text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _spans_fit(grids: dict[str, Grid]) -> bool:
    """The kernels index the spans by the shortcut's cells, unchecked."""
    if "tail_shortcut" not in grids:
        return True
    cells = [axis.cells for axis in grids["tail_shortcut"].axes[:2]]
    return grids["tail_spans"].coefficients.shape == (*cells, 2)


def _parse(file: h5py.File, path: Path) -> tuple[Contents, str]:
    if "format" not in file.attrs or _text(file.attrs["format"]) != FORMAT:
        raise ForeignFileError(
            f"{path} is a foreign HDF5 file, not a stabletable table", "make one with build-tables"
        )
    version = int(file.attrs["format_version"])
    if version > VERSION:
        raise ForeignFileError(
            f"{path} has the newer format version {version}; this release reads up to {VERSION}",
            "upgrade stabletable, or rebuild the table with build-tables",
        )
    low, high = map(float, file.attrs["alpha_range"])
    design = Design(low, high, float(file.attrs["beta_range"][1]), float(file.attrs["resolution"]))
    grids = {}
    for name in (name for name in GRID_NAMES if name in file):
        rows = file[name].attrs["axes"].tolist()
        axes = tuple(Axis(low, high, int(cells), warp) for low, high, cells, warp in rows)
        if file[name].shape != tuple(axis.cells + degree(name) for axis in axes):
            raise ValueError(f"the axes of {name} do not match its shape")
        grids[name] = Grid(axes, file[name][...])
    regions = _text(file["measured_error"].attrs["regions"]).split(", ")
    errors = dict(zip(regions, file["measured_error"][...], strict=True))
    if not _spans_fit(grids):
        raise ValueError("tail_spans does not match tail_shortcut")
    contents = Contents(design, grids, errors, file["check_values"][...], version)
    stated = _text(file.attrs["sha256"])
    if version < 1 or _text(file.attrs["parameterization"]) != "S0" or stated != checksum(contents):
        raise ValueError("its checksum does not match")
    return contents, stated


def _read(raw: IO[bytes], path: Path) -> tuple[Contents, str]:
    start = raw.read(len(_SIGNATURE))
    if not _SIGNATURE.startswith(start):
        raise ForeignFileError(
            f"{path} is a foreign file, not a stabletable table (not HDF5)",
            "make one with build-tables",
        )
    try:
        with h5py.File(raw, "r") as file:  # through Python's file, so HDF5 takes no lock
            return _parse(file, path)
    except TableError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, IndexError) as error:
        if "truncated" in str(error) or raw.seek(0, 2) < 96:
            raise TableError(f"{path} is truncated; {_REBUILD}") from None
        reason = str(error).splitlines()[0].strip("'\"")
        raise TableError(f"{path} is corrupted ({reason}); {_REBUILD}") from None


def read(path: Path) -> tuple[Contents, str]:
    """A file's contents and checksum, once they are known to be whole."""
    try:
        with path.open("rb") as raw:
            return _read(raw, path)
    except OSError as error:
        raise TableError(f"cannot read the table {path}: {error.strerror}") from None
