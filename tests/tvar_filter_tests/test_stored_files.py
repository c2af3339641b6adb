"""Checkpoints of versions 2 and 3 and saved results of versions 1 and 2 open whole, and go on."""

import json
import runpy
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tvar_filter import load_result, load_stream
from tvar_filter._engine.default import prior

RELEASE = Path(__file__).parent / "release2"
record = runpy.run_path(str(RELEASE / "record.py"))
third = runpy.run_path(str(RELEASE.with_name("release3") / "record.py"))


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    with zipfile.ZipFile(RELEASE / "stored.zip") as archive:
        archive.extractall(folder)
    return folder


def expected(file, name):
    return json.loads((RELEASE / file).read_text())[name]


def assert_goes_on(found, then, is_paper):
    """A paper's method is fixed. The default may improve, but must start from what it knew."""
    assert list(found) == list(then)
    if is_paper:
        np.testing.assert_allclose(found.astype(float), then.astype(float), rtol=1e-5, atol=1e-7)
        return
    assert list(found.predicted.isna()) == list(then.predicted.isna())
    ours, theirs = found.dropna().iloc[0], then.dropna().iloc[0]
    for column in (column.removesuffix("_std") for column in found if column.endswith("_std")):
        assert ours[column] == pytest.approx(theirs[column], abs=theirs[f"{column}_std"] / 2 + 1e-9)
    assert ours.predicted == pytest.approx(theirs.predicted, abs=theirs.scale / 4)
    assert found.log_score.mean() > then.log_score.mean() - 0.1


@pytest.mark.parametrize("name", record["STREAMS"])
def test_a_checkpoint_goes_on(stored, name, tmp_path):
    model, y, x, count = record["case"](name)
    stream = load_stream(stored / f"{name}.checkpoint")
    assert (stream.count, stream.seed, repr(stream.model)) == (count, 7, repr(model))
    found = stream.update_many(y[count:], x[count:], alarms=True)
    assert_goes_on(found, pd.DataFrame(expected("streams.json", name)), name == "gencaga")
    stream.save(tmp_path / "again")
    future = x[:3] if x.size else None
    again = load_stream(tmp_path / "again").forecast(3, exog=future)
    assert again.equals(stream.forecast(3, exog=future))


@pytest.mark.parametrize("name", record["RESULTS"])
def test_a_saved_result_opens_whole_and_goes_on(stored, name, tmp_path):
    kind, method, labels = record["RESULTS"][name]
    model, y, x, count = record["case"](kind)
    y, x = y.set_axis(labels[: len(y)]), x.set_axis(labels[: len(y)])
    result, then = load_result(stored / f"{name}.h5"), expected("results.json", name)
    assert (repr(result.model), result.seed) == (repr(model), 7)
    assert (result.smoothed, result.y.attrs) == (method == "smooth", {"rate": 8.0})
    pd.testing.assert_series_equal(result.y, y[:count], check_freq=False)
    assert result.to_frame().sum().to_dict() == pytest.approx(then["sums"], rel=1e-12)
    assert "Log-likelihood" in result.summary()
    assert result.predictive_quantile(0.1).lt(result.predicted).sum() == count - result.startup
    assert result.forecast(2, exog=x[count:][:2] if x.size else None).notna().all(axis=None)

    result.save(tmp_path / "again.h5")
    longer = load_result(tmp_path / "again.h5").extend(y[count:], x[count:])
    assert longer.y.sort_index().equals(y.sort_index())
    if name != "shuffled":  # whose estimates were of no series
        assert_goes_on(longer.to_frame()[count:], pd.DataFrame(then["after"]), name == "gencaga")


@pytest.mark.slow
def test_the_commands_state_knows_its_input_again(stored):
    lines = "".join(f"{value}\n" for value in record["case"]("default")[1][:103])
    state = str(stored / "command.checkpoint")
    command = [sys.executable, "-m", "tvar_filter", "stream", "--state", state, "--replay"]
    run = subprocess.run(command, input=lines, text=True, capture_output=True, check=True)
    assert [line.split(",")[0] for line in run.stdout.splitlines()] == ["row", "101", "102", "103"]


@pytest.fixture
def third_file(tmp_path):
    """Gives a file of `release3` by its name, with what was expected of it."""
    with zipfile.ZipFile(third["HERE"] / "stored.zip") as archive:
        then = json.loads(archive.read("expected.json"))
        yield lambda name: (archive.extract(name, tmp_path), then[name])


def assert_third_goes_on(found, then, name):
    then = pd.DataFrame(then["after"], found.index)
    if name != "channels":
        assert_goes_on(found, then, name == "gencaga")
        return
    assert list(found) == list(then)
    scales = then.filter(like="scale_").iloc[0].to_numpy()
    assert (abs(found - then).filter(like="predicted_").iloc[0] < scales / 4).all()
    np.testing.assert_allclose(found.filter(like="scale_").iloc[0], scales, rtol=0.1)
    assert found.log_score.mean() > then.log_score.mean() - 0.1


@pytest.mark.parametrize("name", third["STREAMS"])
def test_a_checkpoint_of_version_3_goes_on_by_its_clock(third_file, name):
    model, (y, exog), (later, later_exog) = third["case"](name)
    path, then = third_file(f"{name}.checkpoint")
    assert Path(path).read_bytes().startswith(b"tvar-filter checkpoint 3\n")
    stream = load_stream(path)
    assert (stream.count, repr(stream.model)) == (then["count"], repr(model))
    assert stream.update_many(y[-3:], **{key: x[-3:] for key, x in exog.items()}).empty
    found = stream.update_many(later, **later_exog)
    assert found.index.equals(later.index)
    assert stream.count == third["HOURS"].get_loc(later.index[-1]) + 1
    assert_third_goes_on(found, then, name)


def test_a_checkpoint_of_version_3_knows_its_floor(third_file):
    stream = load_stream(third_file("floor.checkpoint")[0])
    assert stream.forecast(1, [0.001]).iloc[0, 0] == 0


@pytest.mark.parametrize(("name", "method"), third["RESULTS"])
def test_a_saved_result_of_version_2_opens_whole_and_goes_on(third_file, name, method):
    model, (y, _), (later, later_exog) = third["case"](name)
    path, then = third_file(f"{name}_{method}.h5")
    assert Path(path).read_bytes().startswith(b"tvar-filter result 2\n")
    result = load_result(path)
    assert (repr(result.model), result.smoothed) == (repr(model), method == "smooth")
    assert result.y.equals(y) and result.y.attrs == y.attrs
    assert pd.DataFrame(result.y).axes[1].equals(pd.DataFrame(y).axes[1])
    assert third["sums"](result) == pytest.approx(then["sums"], rel=1e-9)
    ahead = result.forecast(1, dates=True, **{key: x[:1] for key, x in later_exog.items()})
    assert ahead.index[0] == later.index[0] and ahead.notna().all(axis=None)
    assert_third_goes_on(result.extend(later, **later_exog).to_frame()[len(y) :], then, name)


def test_a_calm_series_stored_by_version_2_has_little_weight_on_jumps(stored):
    bank = load_stream(stored / "default.checkpoint")._engine.run.state.belief.linear
    weights = dict(zip(prior.LINEAR, np.asarray(bank.weight), strict=True))
    newborn = [name for name, member in prior.LINEAR.items() if member.span == prior.FIRST_SPAN]
    assert sum(weights[name] for name in newborn) < weights["restless"] / 2
