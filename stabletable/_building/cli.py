"""The `build-tables` command."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from .._errors import TableError
from .._native.process import start_quickly

if TYPE_CHECKING:
    from .._storage.contents import Contents
    from .._storage.grid import Design

_EXAMPLES = """examples:
  build-tables                        every preset, into the user's data folder
  build-tables default --out my.h5    one preset, to a file
  build-tables --name narrow --alpha 1.2 2 --resolution 2
  build-tables --check my.h5          describe and verify a table

Named tables go to $STABLETABLE_DIR if it is set."""


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="build-tables",
        description="Integrate the stable laws once, into HDF5 tables for stabletable.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("presets", nargs="*", metavar="PRESET", help="default or precise; both if none is named")
    add("--check", metavar="TABLE", help="describe and verify a file or a named table")
    add("--out", type=Path, metavar="FILE", help="write one table here")
    add("--name", help="write one table that stabletable.load(NAME) will find")
    add("--alpha", nargs=2, type=float, metavar=("LOW", "HIGH"), help="within 0.1 to 2")
    add("--beta", nargs=2, type=float, metavar=("LOW", "HIGH"), help="its mirror is covered too")
    add("--resolution", type=float, metavar="R", help="cells along each axis; default is 1")
    add("--force", action="store_true", help="build even if the file is there, whatever it holds")
    return parser


def _describe(contents: "Contents", path: Path) -> str:
    design = contents.design
    lines = [
        f"{path}: sound, {path.stat().st_size / 1e6:.1f} MB, format version {contents.version}, S0",
        f"alpha {design.alpha_low:g} to {design.alpha_high:g}, beta {-design.beta_limit:g} to "
        f"{design.beta_limit:g}, any z, resolution {design.resolution:g}",
        "Error against the integral at random points (99th percentile, worst):",
        f"  {'region':<12}{'log pdf':>18}{'log cdf':>18}{'log sf':>18}",
    ]
    for region, errors in contents.errors.items():
        figures = "".join(f"{p99:10.1e}{worst:8.1e}" for p99, worst in errors)
        lines.append(f"  {region:<12}{figures}")
    return "\n".join(lines)


def _jobs(options: argparse.Namespace) -> list[tuple["Design", Path]]:
    from dataclasses import replace

    from .._distribution.loading import table_folders
    from .._storage.grid import PRESETS

    for preset in options.presets:
        if preset not in PRESETS:
            raise ValueError(f"there is no preset {preset!r}; choose {' or '.join(PRESETS)}")
    changes = {} if options.resolution is None else {"resolution": options.resolution}
    if options.alpha:
        changes["alpha_low"], changes["alpha_high"] = options.alpha
    if options.beta:
        if not options.beta[0] < options.beta[1]:
            raise ValueError("the range of beta must rise, within [-1, 1]")
        changes["beta_limit"] = max(map(abs, options.beta))
    folder = table_folders()[0]
    if not (options.out or options.name):
        if changes:
            raise ValueError("a grid of your own needs --out FILE or --name NAME")
        return [(PRESETS[name], folder / f"{name}.h5") for name in options.presets or PRESETS]
    if len(options.presets) > 1 or (options.out and options.name):
        raise ValueError("--out and --name each take one table; give one of them, and one preset")
    if options.name and (options.name in PRESETS or Path(options.name).name != options.name):
        raise ValueError(f"--name must be a plain name, and not a preset's; got {options.name!r}")
    preset = PRESETS[options.presets[0] if options.presets else "default"]
    return [(replace(preset, **changes), options.out or folder / f"{options.name}.h5")]


def _already_built(design: "Design", path: Path) -> bool:
    from .._errors import ForeignFileError
    from .._storage.contents import VERSION
    from .build import verify

    try:
        contents = verify(path)
    except ForeignFileError as error:
        raise TableError(f"{error.fact}; give --force to replace it") from None
    except TableError:
        return False
    axes = {name: grid.axes for name, grid in contents.grids.items()}
    return (contents.version, contents.design, axes) == (VERSION, design, design.grids())


def _run(options: argparse.Namespace) -> None:
    from .._distribution.loading import find
    from .build import build, check_size, verify

    if options.check:
        path = find(options.check)
        print(_describe(verify(path), path))
        return
    jobs = _jobs(options)
    for design, path in jobs:
        check_size(design)
        if path.exists() and not path.is_file():
            raise ValueError(f"{path} is not a file; --out names the file to write")
    for design, path in jobs:
        if not options.force and _already_built(design, path):
            print(f"{path} is already there and valid; skipped")
        else:
            print(f"Building {path} (the first build also compiles)", file=sys.stderr)
            print(_describe(build(design, path), path))


def main(arguments: Sequence[str] | None = None) -> int:
    if arguments is None:
        start_quickly()
    options = _parser().parse_args(arguments)
    try:
        _run(options)
    except (ValueError, OSError) as error:
        print(f"build-tables: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("build-tables: interrupted; no table was changed half-way", file=sys.stderr)
        return 130
    return 0
