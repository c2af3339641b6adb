"""Streams give what `filter` gives, and their checkpoints go on where they stopped."""

import json
import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tvar_filter import TVAR, CheckpointError, Constant, DataError, Drifting, load_stream, simulate
from tvar_filter.published import djuric2002, gencaga2007

FIXTURES = Path(__file__).parent / "release"
MODELS = [
    TVAR(2),
    TVAR(0, noise="student_t", df=Constant((4, 1)), scale=Drifting(0.01), location=0),
    gencaga2007(2, particles=50, alpha_prior=(1, 2)),
    djuric2002(1, particles=100),
]


@pytest.fixture(scope="module")
def y():
    values = simulate(400, [0.5, 0.2], seed=31).y.round(1).to_numpy().copy()
    values[:5] = values[20:30] = values[150:160] = np.nan
    values[200], values[300:320] = 1e40, values[299]
    return values


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_value_by_value_and_in_pieces_it_is_the_filter(model, y):
    result = model.filter(y, seed=7)
    expected, stream = result.to_frame(), model.stream(seed=7)
    steps = [stream.update(value) for value in y]
    assert [step.ready for step in steps] == [row >= result.startup for row in range(400)]
    singly = pd.DataFrame([step.to_dict() for step in steps])
    assert singly[: result.startup].drop(columns="y").isna().all().all()
    pd.testing.assert_frame_equal(singly[65:], expected[65:], check_exact=True)
    assert stream.count == 400
    assert stream.forecast(2).equals(result.forecast(2))

    stream = model.stream(seed=7)
    pieces = [stream.update_many(piece) for piece in np.split(y[:-1], [3, 3, 64, 66, 155])]
    pd.testing.assert_frame_equal(pd.concat(pieces), singly[:-1], check_exact=True)
    assert stream.update(y[-1]).pit == expected.pit.iloc[-1]


@pytest.mark.parametrize("model", MODELS, ids=repr)
@pytest.mark.parametrize("stop", [0, 25, 65, 155, 201, 310])
def test_a_loaded_stream_goes_on_as_if_it_had_never_stopped(model, stop, y, tmp_path):
    stream = model.stream(seed=2, coverage=0.8)
    stream.update_many(y[:stop])
    stream.save(tmp_path / "state")
    twins = load_stream(tmp_path / "state"), pickle.loads(pickle.dumps(stream))
    expected = stream.update_many(y[stop:])
    for twin in twins:
        assert twin.count == stop
        pd.testing.assert_frame_equal(twin.update_many(y[stop:]), expected, check_exact=True)
    assert [path.name for path in tmp_path.iterdir()] == ["state"]


def test_a_stream_with_regressors(y, tmp_path):
    exog = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 2)), columns=["wind", "sun"])
    stream = TVAR(1).stream(exog=exog.columns)
    for row in range(400):
        step = stream.update(y[row], exog.iloc[row])
        if row in (30, 100):
            stream.save(tmp_path / "state")
            stream = load_stream(tmp_path / "state")
    assert step.mean == TVAR(1).filter(y, exog=exog).mean.iloc[-1].to_dict()
    with pytest.raises(DataError, match="2 regressors"):
        stream.update(1.0)


@pytest.mark.parametrize("bad", [np.inf, "3", 1j, [1.0, 2.0]])
def test_a_refused_value_leaves_the_stream_as_it_was(y, bad):
    stream = TVAR(1).stream()
    stream.update_many(y[:100])
    with pytest.raises(DataError):
        stream.update(bad)
    assert stream.update(y[100]).log_score == TVAR(1).filter(y[:101]).log_score[100]
    assert np.isnan(stream.update(None).log_score)


def test_memory_does_not_grow_even_while_waiting_to_start(y):
    for values in ([1.0, np.nan], y[50:150]):
        stream, sizes = TVAR(1).stream(), []
        tracemalloc.start()
        for count in (300, 3000):
            for value in np.resize(values, count):
                stream.update(value)
            sizes.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.stop()
        assert sizes[1] < sizes[0] + 30_000


@pytest.fixture
def checkpoint(y, tmp_path):
    stream = TVAR(1).stream()
    stream.update_many(y)
    stream.save(tmp_path / "state")
    return tmp_path / "state"


def test_any_damage_is_noticed(checkpoint):
    whole = checkpoint.read_bytes()
    for place in [*range(100), *range(100, len(whole), 997)]:
        for damaged in (
            whole[:place],
            whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :],
        ):
            checkpoint.write_bytes(damaged)
            with pytest.raises(CheckpointError, match="damaged"):
                load_stream(checkpoint)


def test_foreign_and_newer_files_are_named(checkpoint):
    checkpoint.write_bytes(checkpoint.read_bytes().replace(b"checkpoint 3", b"checkpoint 4", 1))
    with pytest.raises(CheckpointError, match="later release"):
        load_stream(checkpoint)
    checkpoint.write_bytes(pickle.dumps([1, 2]))
    with pytest.raises(CheckpointError, match="not a stream's checkpoint"):
        load_stream(checkpoint)


def test_a_failed_save_leaves_the_old_checkpoint(checkpoint, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    before, stream = checkpoint.read_bytes(), load_stream(checkpoint)
    stream.update(1.0)
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        stream.save(checkpoint)
    assert checkpoint.read_bytes() == before
    assert list(checkpoint.parent.iterdir()) == [checkpoint]


@pytest.mark.parametrize("name", ["adaptive", "bootstrap", "starting"])
def test_checkpoints_of_version_1_open_and_go_on(name):
    """These files are never written again: they stand for what users have stored."""
    path = FIXTURES / f"version1-{name}.txt"
    stream, stored = load_stream(path), json.loads(path.read_text().splitlines()[2])
    assert stream.count == stored["count"] == (30 if name == "starting" else 400)
    series = simulate(700, 0.8, scale=5, seed=1).y
    rows = stream.update_many(series[stream.count :])
    first = rows.loc[400]
    assert first.phi1 == pytest.approx(0.8, abs=0.1)
    assert first.scale == pytest.approx(5, rel=0.3)
    assert rows.log_score.mean() > -4
