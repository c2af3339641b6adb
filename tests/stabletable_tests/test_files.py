"""The table file, and `build-tables`."""

import ctypes
import hashlib
import itertools
import pickle
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np
import pytest

import stabletable
from stabletable import TableError, direct
from stabletable._building import build
from stabletable._building.cli import main
from stabletable._building.regions import draw, error

SMALL = ["--alpha", "1.2", "1.8", "--beta", "0", "0.5", "--resolution", "0.5"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("STABLETABLE_DIR", str(tmp_path / "named"))
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "data"))
    monkeypatch.setattr(build, "_POINTS_A_REGION", 2000)
    return tmp_path / "named"


@pytest.fixture
def copy(table, tmp_path):
    return Path(shutil.copy(table.path, tmp_path / "copy.h5"))


def recipe_for(path, *replacement):
    page = (Path(__file__).parents[2] / "docs" / "format.md").read_text(encoding="utf-8")
    code, names = re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], {}
    exec(code.replace(*replacement) if replacement else code, names)
    return names["StableFile"](path)


def worst_miss(port, path):
    with h5py.File(path, "r") as file:
        z, alpha, beta, *wanted = file["check_values"][...].T
        allowed = 2 * file["measured_error"][...].max()
    found = [getattr(port, name)(z, alpha, beta) for name in ("logpdf", "logcdf", "logsf")]
    return error(np.array(found), np.array(wanted)).max() / allowed


@pytest.mark.parametrize(
    "slip",
    [
        ("+ excess / np.tan(np.pi / 2 * excess)", "- excess * np.tan(np.pi / 2 * alpha)"),
        (
            "np.log1p(np.maximum(excess * z / unit, -1))",
            "np.log(np.maximum(1 + excess * z / unit, 0))",
        ),
        ("np.where(weight > 0, ", "np.where(weight >= 0, "),
    ],
)
def test_the_check_values_catch_a_faulty_port(table, slip):
    assert worst_miss(recipe_for(table.path), table.path) < 1
    assert worst_miss(recipe_for(table.path, *slip), table.path) > 1


@pytest.mark.parametrize(("branch", "misses"), [("weight > 0", 0), ("1", 66)])
def test_the_formula_ported_to_c_meets_every_check_value(table, tmp_path, branch, misses):
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    page = (Path(__file__).parents[2] / "docs" / "format.md").read_text(encoding="utf-8")
    formula = re.search(r"```c\n(.*?)```", page, re.DOTALL)[1].replace("weight > 0", branch)
    code = f"#include <math.h>\n{formula}{Path(__file__).with_name('port.c').read_text()}"
    command = ["cc", "-shared", "-fPIC", "-xc", "-", "-lm", "-o", tmp_path / "port.so"]
    subprocess.run(command, input=code, text=True, check=True)
    look_up = ctypes.CDLL(tmp_path / "port.so").look_up
    look_up.argtypes = ctypes.c_void_p, *[ctypes.c_double] * 3, ctypes.c_void_p
    with h5py.File(table.path, "r") as file:
        names = itertools.product(("body", "peak"), ("density", "tail"), ("edge", "rest"))
        grids = [file["/".join(name)] for name in names]
        arrays = [part for grid in grids for part in (grid.attrs["axes"], grid[...].astype(float))]
        checks, allowed = file["check_values"][...], 2 * file["measured_error"][...].max()
    addresses, found = np.array([array.ctypes.data for array in arrays]), np.empty((len(checks), 3))
    for point, row in zip(checks[:, :3], found, strict=True):
        look_up(addresses.ctypes.data, *point, row.ctypes.data)
    assert np.sum(error(found, checks[:, 3:]) > allowed) == misses


@pytest.mark.slow
def test_a_version_1_table_still_serves(capsys):
    path = Path(__file__).with_name("version1.h5")
    old, point = stabletable.load(path), (np.linspace(-9, 9, 50), 1.25, 0.1)
    for name in ("logpdf", "logcdf"):
        assert error(getattr(old, name)(*point), getattr(direct, name)(*point)).max() < 1e-3
    np.testing.assert_allclose(old.ppf(old.cdf(*point), *point[1:]), point[0], atol=1e-9)
    assert np.isfinite(old.logpdf_gradient(*point)).all()
    assert main(["--check", str(path)]) == 0
    assert "format version 1" in capsys.readouterr().out


def test_the_default_table_as_release_0_1_pickled_it(table):
    checksum = b"2852b66a6973147ae5a0ebba289882db599c0e93398889469746f92ac708b491"
    stored = b"cstabletable._loading\nreload\n(V/elsewhere/default.h5\nV%s\ntR."
    assert pickle.loads(stored % checksum) is table
    with pytest.raises(TableError, match="has changed"):
        pickle.loads(stored % checksum[::-1])


@pytest.mark.slow
def test_the_recipe_in_the_docs_reproduces_the_lookups(table):
    recipe, rng = recipe_for(table.path), np.random.default_rng(0)
    points = np.concatenate([draw(name, 5000, rng) for name in ("core", "corners")], axis=1)
    z, alpha, beta = points
    points = points[
        :, (alpha >= 1) | (np.abs(z + beta * np.tan(np.pi * alpha / 2)) > 1e-5 * (1 + np.abs(z)))
    ]
    for name in ("logpdf", "logcdf", "logsf"):
        assert error(getattr(recipe, name)(*points), getattr(table, name)(*points)).max() < 1e-8


def test_the_shipped_table_is_small_standard_and_sound(table, capsys):
    assert table.path.stat().st_size < 10e6
    with h5py.File(table.path, "r") as file:
        names = []
        file.visit(names.append)
        grids = [file[name] for name in sorted(names) if "degree" in file[name].attrs]
        assert {grid.compression for grid in grids} == {"gzip"}
        parts = [file.attrs[name] for name in ("alpha_range", "beta_range", "resolution")]
        parts += [part for grid in grids for part in (grid.attrs["axes"], grid[...])]
        parts += [file["check_values"][...], file["measured_error"][...]]
        digest = hashlib.sha256(b"".join(part.tobytes() for part in parts))
        assert digest.hexdigest() == file.attrs["sha256"].decode()
    assert main(["--check", str(table.path)]) == 0
    assert "skew_edge" in capsys.readouterr().out


@pytest.mark.slow
def test_the_shipped_table_is_what_the_code_builds(table, tmp_path):
    assert main(["default", "--out", str(tmp_path / "fresh.h5")]) == 0
    points = draw("corners", 20_000, np.random.default_rng(1))
    assert (
        error(stabletable.load(tmp_path / "fresh.h5").logcdf(*points), table.logcdf(*points)).max()
        < 3e-7
    )


def test_a_slice_of_the_precise_table(tmp_path):
    assert main(["precise", "--alpha", "0.68", "0.73", "--name", "slice"]) == 0
    table, rng = stabletable.load("slice"), np.random.default_rng(2)
    z, _, beta = draw("corners", 5000, rng)
    points = z, rng.uniform(0.68, 0.73, 5000), beta
    for name in ("logpdf", "logcdf"):
        assert error(getattr(table, name)(*points), getattr(direct, name)(*points)).max() < 1e-6


@pytest.mark.slow
def test_a_grid_of_ones_own(folder, capsys):
    assert main([*SMALL, "--name", "own"]) == 0
    assert "core" in capsys.readouterr().out
    table = stabletable.load("own")
    assert table.path == folder / "own.h5"
    assert table.logpdf(-2, 1.8, -0.5) == pytest.approx(direct.logpdf(-2, 1.8, -0.5), abs=1e-4)
    assert table.fit(stabletable.rvs(1.95, size=500, seed=0)).alpha == 1.8
    with pytest.raises(ValueError, match=r"alpha must be in \[1.2, 1.8\]"):
        table.cdf(0, 1.9)
    assert np.isnan(stabletable.kernels.logpdf(table.data, 0.0, 1.5, 0.6))
    assert main([*SMALL, "--name", "own"]) == 0
    assert "skipped" in capsys.readouterr().out
    table.path.write_bytes(table.path.read_bytes()[:5000])
    assert main([*SMALL, "--name", "own"]) == 0
    assert stabletable.load("own").checksum == table.checksum


def test_the_finest_table_with_a_shortcut():
    assert main(["--alpha", "1.2", "1.3", "--resolution", "1.25", "--name", "fine"]) == 0
    z = np.sinh(np.linspace(-8, 8, 500))
    assert (
        error(stabletable.load("fine").logpdf(z, 1.25, 0.5), direct.logpdf(z, 1.25, 0.5)).max()
        < 1e-5
    )


def test_a_missing_name_says_how_to_build_it():
    with pytest.raises(TableError, match="build-tables precise"):
        stabletable.load("precise")
    assert stabletable.load("default").path == stabletable.load().path


def truncate(path):
    path.write_bytes(path.read_bytes()[:100_000])


def flip(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def edit(path):
    with h5py.File(path, "r+") as file:
        file["body/tail/rest"][3, 3, 3] += 1


def renumber(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 3


@pytest.mark.parametrize(
    ("damage", "word"),
    [
        (truncate, "is truncated"),
        (lambda path: path.write_bytes(b""), "is truncated"),
        (flip, "is corrupted"),
        (edit, "is corrupted"),
        (lambda path: path.write_text("a,b\n1,2\n"), "foreign"),
        (lambda path: h5py.File(path, "w").close(), "foreign"),
        (renumber, "newer"),
    ],
)
def test_a_bad_file_gets_one_line(copy, damage, word, capsys):
    damage(copy)
    with pytest.raises(TableError, match=f"{word}.*build-tables"):
        stabletable.load(copy)
    assert main(["--check", str(copy)]) == 1
    assert capsys.readouterr().err.count("\n") == 1


def test_reading_takes_no_lock(copy, table):
    fcntl = pytest.importorskip("fcntl")
    with copy.open("rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert stabletable.load(copy).checksum == table.checksum


def test_an_interrupted_build_leaves_the_old_file(copy, monkeypatch):
    def interrupt(contents, path):
        path.write_bytes(b"half")
        raise KeyboardInterrupt

    monkeypatch.setattr(build, "write", interrupt)
    before = copy.read_bytes()
    assert main([*SMALL, "--out", str(copy)]) == 130
    assert copy.read_bytes() == before
    assert list(copy.parent.iterdir()) == [copy]


@pytest.mark.slow
def test_two_builds_at_once(tmp_path):
    arguments = [*SMALL, "--out", str(tmp_path / "both.h5")]
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(main, [arguments] * 2)) == [0, 0]
    assert main(["--check", arguments[-1]]) == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--resolution", "100", "--name", "huge"], "too large"),
        (["--resolution", "1e300", "--name", "huge"], "too large"),
        (["--alpha", "0.01", "2", "--name", "x"], "alpha"),
        (["--alpha", "1", "2"], "--out FILE or --name"),
        (["fine"], "no preset"),
        (["--out", "notes.txt"], "--force"),
    ],
)
def test_refusals(arguments, message, folder, capsys, monkeypatch):
    monkeypatch.chdir(folder.parent)
    Path("notes.txt").write_text("of value")
    assert main(arguments) == 1
    assert message in capsys.readouterr().err
    assert not folder.exists()


def test_help_loads_no_numba():
    command = [sys.executable, "-X", "importtime", "-m", "stabletable", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--check" in done.stdout
    assert "numba" not in done.stderr
