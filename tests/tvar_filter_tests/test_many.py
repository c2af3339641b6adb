import gc
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from tvar_filter import TVAR, DataError, SettingError, filter_many, simulate
from tvar_filter._base.collector import collector_paused
from tvar_filter._cli import main

FRAME = pd.DataFrame({f"s{k}": simulate(150, 0.2 * k, seed=k)["y"] for k in range(4)})
MODEL = TVAR(order=2)


def assert_as_alone(results, method="filter"):
    for name, y in FRAME.items():
        expected = getattr(MODEL, method)(y, 5).to_frame()
        pd.testing.assert_frame_equal(results[name].to_frame(), expected, check_exact=True)


def test_results_depend_on_neither_order_nor_workers():
    assert_as_alone(filter_many(MODEL, FRAME, 5, workers=3))
    backwards = filter_many(MODEL, FRAME.iloc[:, ::-1], 5, workers=1, smooth=True)
    assert list(backwards) == ["s3", "s2", "s1", "s0"]
    assert_as_alone(backwards, "smooth")


def test_a_bad_series_is_reported_and_costs_no_other():
    series = {"flat": np.ones(100), **FRAME, "lost": "nowhere.csv"}
    with pytest.warns(UserWarning, match="2 of 6 series failed.*'flat'.*constant"):
        results = filter_many(MODEL, series, 5)
    assert_as_alone(results)
    assert [type(error) for error in results.errors.values()] == [DataError, FileNotFoundError]
    summary = results.summary()
    assert summary.loc["s2", "phi1"] == results["s2"].mean["phi1"].iloc[-1]
    assert "constant" in summary.loc["flat", "error"]
    assert "<table" in results._repr_html_()


def test_arrays_paths_keep_and_progress(tmp_path):
    expected = [MODEL.filter(y).loglik for _, y in FRAME.items()]
    ticks = []
    with ThreadPoolExecutor(2) as pool:
        options = {"keep": lambda result: result.loglik, "executor": pool}
        results = filter_many(MODEL, FRAME.to_numpy(), progress=ticks.append, **options)
        assert (results, sum(ticks)) == (dict(enumerate(expected)), 4)
        np.save(tmp_path / "a.npy", FRAME["s1"])
        results = filter_many(MODEL, tmp_path.glob("*.npy"), **options)
    assert results == {str(tmp_path / "a.npy"): expected[1]}


def test_mistakes_are_raised_at_once():
    with pytest.raises(SettingError, match="particles"):
        filter_many(MODEL, FRAME, particles=0)
    with pytest.raises(DataError, match="one series"):
        filter_many(MODEL, FRAME["s0"])
    with pytest.raises(DataError, match="two series are called"):
        filter_many(MODEL, FRAME[["s0", "s0"]])


def test_an_interrupt_ends_the_runs_in_other_threads():
    finished = []

    def interrupt(_):
        raise KeyboardInterrupt

    series = [FRAME["s0"], np.tile(FRAME["s0"], 3000)]
    with pytest.raises(KeyboardInterrupt):
        filter_many(MODEL, series, workers=2, keep=finished.append, progress=interrupt)
    assert [len(result.y) for result in finished] == [150]


@pytest.mark.slow
def test_on_a_dask_cluster(tmp_path, monkeypatch, capsys):
    from distributed import Client, LocalCluster

    MODEL.filter(FRAME["s0"])  # so that the workers find it compiled
    FRAME.to_csv(tmp_path / "a.csv", index=False)
    command = ["filter", str(tmp_path / "a.csv"), "--all-columns"]
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path),
        ) as cluster,
        Client(cluster) as client,
    ):
        with pytest.warns(UserWarning, match="1 of 5"):
            results = filter_many(MODEL, {**FRAME, "short": [1, 2]}, 5, executor=client)
        places = filter_many(
            MODEL, FRAME, keep=lambda _: os.getpid(), executor=client.get_executor()
        )
        assert main([*command, "--scheduler", cluster.scheduler_address]) == 0
        remote = capsys.readouterr().out
    assert_as_alone(results)
    assert isinstance(results.errors["short"], DataError)
    assert len(places) == 4 and os.getpid() not in places.values()
    assert main(command) == 0
    assert capsys.readouterr().out == remote


def test_overlapping_runs_leave_the_garbage_collector_on(monkeypatch):
    """One thread's pause ends just after another has found the collector off."""
    first, is_enabled = collector_paused(), gc.isenabled
    first.__enter__()

    def look_and_be_overtaken():
        was_on = is_enabled()
        first.__exit__(None, None, None)
        return was_on

    with monkeypatch.context() as patch:
        patch.setattr(gc, "isenabled", look_and_be_overtaken)
        with collector_paused():
            pass
    left_on = gc.isenabled()
    gc.enable()
    assert left_on
