"""Mishaps below both packages: held and full files, memory limits, numba's cache and internals."""

import errno
import importlib
import os
import sys

import h5py
import numba
import numpy as np
import pytest
from numba.core import codegen

from stabletable._native import deferral, files, jit, limits


@pytest.fixture
def old(tmp_path):
    (tmp_path / "out.csv").write_text("old")
    return tmp_path / "out.csv"


def hold(monkeypatch, times):
    """As on Windows, while another program reads the file."""
    replace, refusals = os.replace, iter(range(times))

    def refusing(source, target):
        if next(refusals, None) is not None:
            raise PermissionError(errno.EACCES, "Access is denied", str(source))
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)
    monkeypatch.setattr(files.time, "sleep", lambda seconds: None)


def test_a_file_that_is_held_for_a_moment_is_replaced(old, monkeypatch):
    hold(monkeypatch, 3)
    with files.replacing(old) as new:
        new.write_text("new")
    assert [path.read_text() for path in old.parent.iterdir()] == ["new"]


def test_a_file_that_stays_held_loses_neither_version(old, monkeypatch):
    hold(monkeypatch, 1000)
    with pytest.raises(PermissionError, match="another program") as e, files.replacing(old) as new:
        new.write_text("new")
    (kept,) = set(old.parent.iterdir()) - {old}
    assert (old.read_text(), kept.read_text()) == ("old", "new")
    assert kept.name in str(e.value) and e.value.filename == str(old)


class SmallDisk:
    def __init__(self, file, room):
        self.file, self.room = file, room

    def write(self, data):
        if self.file.tell() + memoryview(data).nbytes > self.room:
            raise OSError(errno.ENOSPC, "No space left on device")
        return self.file.write(data)

    def __getattr__(self, name):
        return getattr(self.file, name)


def write_hdf5(path, room):
    with (
        files.replacing(path) as new,
        new.open("w+b") as file,
        files.writing_hdf5(SmallDisk(file, room)) as store,
    ):
        for name in "abc":
            store.create_dataset(name, data=np.arange(50_000.0), chunks=(1000,))


@pytest.mark.parametrize("room", [0, 3000, 500_000, 1_200_000])
def test_hdf5_on_a_full_disk_gives_one_error(old, room, capfd):
    with pytest.raises(OSError, match=r"No space left on device.*out\.csv"):
        write_hdf5(old, room)
    assert [path.read_text() for path in old.parent.iterdir()] == ["old"]
    assert capfd.readouterr().err == ""
    write_hdf5(old, 2_000_000)
    with h5py.File(old) as store:
        assert np.array_equal(store["c"], np.arange(50_000.0))


@pytest.mark.parametrize(
    ("groups", "file"),
    [
        ("0::/", "memory.max"),
        ("0::/jobs/7", "jobs/memory.max"),
        ("4:memory:/jobs/7\n3:cpu:/", "memory/jobs/7/memory.limit_in_bytes"),
        ("4:memory:/unseen", "memory/memory.limit_in_bytes"),
    ],
)
def test_a_containers_limit_is_found(tmp_path, monkeypatch, groups, file):
    monkeypatch.setattr(limits, "_PROCESS", tmp_path)
    monkeypatch.setattr(limits, "_GROUPS", tmp_path)
    (tmp_path / "cgroup").write_text(groups)
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / file).write_text("max\n")
    assert limits.usable_memory() > 10**8
    (tmp_path / file).write_text("5000000\n")
    assert limits.usable_memory() == 5_000_000


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_the_address_space_in_use_is_taken_off_its_limit(monkeypatch):
    import resource

    with open("/proc/self/statm") as file:
        limit = int(file.read().split()[0]) * resource.getpagesize() + 10**8
    unlimited = resource.RLIM_INFINITY
    found = {resource.RLIMIT_AS: (limit, limit)}
    monkeypatch.setattr(resource, "getrlimit", lambda kind: found.get(kind, (unlimited,) * 2))
    assert limits.usable_memory() == pytest.approx(10**8, rel=0.2)


@pytest.fixture
def package(tmp_path, monkeypatch):
    """Imports anew a function whose constant lies in the folder above its own."""
    deep = tmp_path / "sample" / "concern" / "deep"
    deep.mkdir(parents=True)
    for folder in (deep, deep.parent, deep.parent.parent):
        (folder / "__init__.py").touch()
    (deep.parent / "numbers.py").write_text("STEP = 1")
    (deep / "code.py").write_text(
        "from stabletable._native.jit import jit\nfrom ..numbers import STEP\n"
        "@jit\ndef add(x):\n    return x + STEP\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def load():
        jit.source_hash.cache_clear()
        for name in [name for name in sys.modules if name.split(".")[0] == "sample"]:
            del sys.modules[name]
        return importlib.import_module("sample.concern.deep.code").add

    return load


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("share", [0, 0.5])
def test_a_cut_file_in_the_cache_is_compiled_again(package, tmp_path, suffix, share):
    assert package()(1) == 2
    (file,) = tmp_path.rglob(f"*.{suffix}")
    os.truncate(file, int(share * file.stat().st_size))
    assert package()(1) == 2
    mended = package()
    assert mended(1) == 2 and sum(mended.stats.cache_hits.values()) == 1


def test_the_cache_follows_a_change_anywhere_in_the_concern(package, tmp_path):
    assert package()(1) == 2
    (tmp_path / "sample" / "concern" / "numbers.py").write_text("STEP = 100")
    assert package()(1) == 101


def test_missing_internals_of_numba_are_done_without(monkeypatch):
    monkeypatch.delattr(codegen, "JITCodeLibrary")
    assert deferral._options() == {}


@pytest.mark.skipif(not deferral.HELPER_OPTIONS, reason="this numba takes the plain path")
def test_internals_of_numba_that_fail_in_use_are_done_without(monkeypatch):
    failures = []

    class Changed(codegen.JITCodeLibrary):
        def _finalize_dynamic_globals(self):
            failures.append(self)
            raise AttributeError("renamed")

    with monkeypatch.context() as patch:
        patch.setattr(codegen, "JITCodeLibrary", Changed)
        options = deferral._options()
    twice = jit.helper(lambda x: 2 * x, **options)
    assert numba.njit(lambda x: twice(x) + 1)(3) == 7
    assert failures


@pytest.mark.skipif(not deferral.HELPER_OPTIONS, reason="this numba takes the plain path")
def test_nested_helpers_are_optimized_only_in_their_entry_point(monkeypatch):
    optimized, optimize = [], codegen.CPUCodeLibrary._optimize_final_module
    search = numba.types.Function.get_call_type

    def noted(library):
        optimized.append(library.name)
        optimize(library)

    monkeypatch.setattr(codegen.CPUCodeLibrary, "_optimize_final_module", noted)

    @jit.compact
    def inner_helper(x):
        return 2 * x

    @jit.inline
    def middle_helper(x):
        return inner_helper(x) + 1

    @jit.helper
    def outer_helper(x):
        return inner_helper(x) * middle_helper(x)

    assert numba.njit(lambda x: middle_helper(x) + outer_helper(x))(3) == 49
    assert optimized and not [name for name in optimized if name.endswith("_helper")]
    assert numba.types.Function.get_call_type is search
