"""Programs written against a release still run, and what the first one stored still opens."""

import json
import runpy
import shutil
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import stabletable
from tvar_filter import TVAR, CheckpointError, NoiseLaw, load_stream, read_series, simulate
from tvar_filter._cli import main
from tvar_filter._running import checkpoint

RELEASE = Path(__file__).parent / "release"
record = runpy.run_path(str(RELEASE / "record.py"))


def stored(name):
    return json.loads((RELEASE / name).read_text())


def accepts(now, then):
    """Whether every call that fitted the old parameters means the same to the new."""
    loose = [p for p in then if p[1].startswith("VAR_")]
    by_name, kinds = {p[0]: p for p in now}, [p[1] for p in now]
    for place, (name, kind, default) in enumerate(then):
        if kind.startswith("VAR_"):
            continue
        found = by_name.get(name) if kind != "POSITIONAL_ONLY" else now[place]
        if found is None or default not in (None, found[2]):
            return False
        if kind != "KEYWORD_ONLY" and (now[place] != found or found[1] == "KEYWORD_ONLY"):
            return False
    required = {p[0] for p in now if p[2] is None and not p[1].startswith("VAR_")}
    if len(loose) == len(then) > 0:  # it told nothing
        return True
    return required <= {p[0] for p in then} and all(p[1] in kinds for p in loose)


@pytest.mark.parametrize("release", ["release", "release2"])
def test_every_public_name_is_there_and_takes_its_arguments(release):
    now, then = record["public_names"](), stored(f"../{release}/names.json")
    assert [name for name in then if name not in now] == []
    # As the changelog says, these two are gone. The default order, 1, is now spelt None.
    _, *others = (p for p in then["tvar_filter.TVAR"] if not p[0].startswith("resampl"))
    then["tvar_filter.TVAR"] = [["order", "POSITIONAL_OR_KEYWORD", "None"], *others]
    assert TVAR().order == 1
    made_by_us = (
        "Result",
        "Results",
        "Step",
        "Stream",
        "Table",
        "Fit",
        "OrderSelection",
        "Recovered",
    )
    called = [name for name in then if then[name] and name.split(".")[-1] not in made_by_us]
    assert [name for name in called if not accepts(now[name], then[name])] == []
    assert not accepts(then["TVAR.filter"][::-1], then["TVAR.filter"])


@pytest.mark.parametrize("release", ["release", "release2"])
def test_every_flag_is_there_with_its_choices(release):
    project = tomllib.loads((RELEASE.parents[2] / "pyproject.toml").read_text())["project"]
    now = record["flags"](project["scripts"].values())
    then = stored(f"../{release}/flags.json").items()
    assert [flag for flag, choices in then if flag not in now or {*choices} - {*now[flag]}] == []


def resumed(name):
    expected = stored("streams.json")[name]
    stream, after = load_stream(RELEASE / f"{name}.checkpoint"), pd.DataFrame(expected["after"])
    assert (stream.count, stream.seed, stream.ready) == (record["SAVED"], 7, True)
    assert repr(stream.model) == repr(record["STREAMS"][name][0])
    return stream, stream.update_many(after.y.to_numpy(), expected["exog"]), after


@pytest.mark.parametrize("name", ["gencaga", "djuric"])
def test_a_papers_checkpoint_goes_on_as_it_would_have(name):
    _, found, expected = resumed(name)
    assert list(found) == list(expected)
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("name", ["default", "regressors", "student", "known", "level"])
def test_a_default_checkpoint_goes_on_from_its_estimates(name, tmp_path):
    stream, found, expected = resumed(name)
    assert list(found) == list(expected)
    ours, theirs = found.iloc[0], expected.iloc[0]
    for column in (column.removesuffix("_std") for column in found if column.endswith("_std")):
        assert ours[column] == pytest.approx(theirs[column], abs=theirs[f"{column}_std"] / 2 + 1e-9)
    assert ours.predicted == pytest.approx(theirs.predicted, abs=theirs.scale / 4)
    assert found.log_score.mean() > expected.log_score.mean() - 0.1
    stream.save(tmp_path / "again")
    assert load_stream(tmp_path / "again").count == record["TAKEN"]


def columns(path):
    if path.suffix == ".h5":
        with h5py.File(path) as file:
            assert file.attrs["format_version"] == 1
            return pd.DataFrame({name: file[name][:] for name in file})
    return pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path)


def fields(content, above=""):
    if isinstance(content, list):
        return set().union(*(fields(entry, above) for entry in content))
    inner = content.items() if isinstance(content, dict) else ()
    return {above}.union(*(fields(value, f"{above}/{key}") for key, value in inner))


@pytest.mark.parametrize(("name", "command"), record["COMMANDS"].items())
def test_stored_results_open_and_new_ones_have_their_columns(name, command, tmp_path, capsys):
    old, series = columns(RELEASE / name), str(RELEASE / "series.csv")
    if "phi1" in old:
        np.testing.assert_allclose(read_series(RELEASE / name, "phi1"), old.phi1, rtol=1e-12)
    assert main([*command.split(), series, "--out", str(tmp_path / name), "--json"]) == 0
    assert dict(old.dtypes).items() <= dict(columns(tmp_path / name).dtypes).items()
    summary = stored(f"{name.split('.')[0]}.json")
    assert fields(summary) <= fields(json.loads(capsys.readouterr().out))


@pytest.fixture
def narrow():
    """The default table, as if it had been built for α from 1."""
    table = stabletable.load()
    other = object.__new__(type(table))
    vars(other).update(vars(table), alpha_range=(1.0, 2.0))
    return other


def test_a_table_of_another_range_is_refused(narrow, tmp_path):
    stream = TVAR().stream()
    stream.update_many(simulate(100, 0.5).y)
    stream.save(tmp_path / "state")
    for path in (tmp_path / "state", RELEASE / "default.checkpoint"):
        with pytest.raises(CheckpointError, match=r"alpha runs from 0\.1 to 2, not from 1 to 2"):
            load_stream(path, table=narrow)
    assert load_stream(RELEASE / "known.checkpoint", table=narrow).ready  # its α is fixed
    moved = shutil.copy(stabletable.load().path, tmp_path / "moved.h5")
    assert load_stream(tmp_path / "state", table=moved).update(1.0).mean == stream.update(1.0).mean


def test_version_1_warns_of_a_table_that_it_cannot_check(narrow, tmp_path, monkeypatch):
    content = checkpoint.read(RELEASE / "default.checkpoint")[1]
    content["model"]["table"] = str(tmp_path / "gone.h5")
    monkeypatch.setattr(checkpoint, "VERSION", 1)
    checkpoint.write(tmp_path / "state", content)
    with pytest.warns(UserWarning, match="does not record the ranges"):
        load_stream(tmp_path / "state", table=narrow)


def test_a_law_of_another_range_is_refused(tmp_path):
    def logpdf(z, width):
        return 0.0

    TVAR(noise=NoiseLaw(logpdf, {"width": (1, 2)})).stream().save(tmp_path / "state")
    with pytest.raises(CheckpointError, match="width runs from 1 to 2"):
        load_stream(tmp_path / "state", noise=NoiseLaw(logpdf, {"width": (1, 3)}))
