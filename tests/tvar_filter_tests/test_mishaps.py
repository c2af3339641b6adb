"""What goes wrong around a run: threads, logs, shared states, full disks, other systems."""

import contextlib
import errno
import io
import os
import pickle
import subprocess
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from stabletable._native import limits
from tvar_filter import TVAR, DataError, SettingError, filter_many, load_stream, simulate
from tvar_filter._base import processes
from tvar_filter._base.parallel import InThisThread
from tvar_filter._cli import files, main
from tvar_filter._cli.stream import exclusive
from tvar_filter.published import djuric2002, gencaga2007

# Older pandas reads floats exactly only when asked to.
pytestmark = pytest.mark.filterwarnings("ignore:The .float_precision")

Y = simulate(200, 0.6, alpha=1.7, seed=3)["y"].round(4).to_numpy()


def lines(values):
    return "".join(f"{value}\n" for value in values)


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    Path("a.csv").write_text("y\n" + lines(Y))

    def call(line, stdin="", status=0):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin.encode())))
        found = main(line.split())
        out, err = capsys.readouterr()
        assert found == status, err
        return pd.read_csv(io.StringIO(out.strip() or "y"), float_precision="round_trip"), err

    return call


@pytest.mark.parametrize("model", [TVAR(2), gencaga2007(2)], ids=repr)
def test_threads_that_share_a_stream_take_turns(model, tmp_path):
    shared, alone = model.stream(), model.stream()

    def work(k):
        for _ in range(20):
            if k % 2:
                shared.update_many(Y[:60])
            else:
                shared.save(tmp_path / "state")
                pickle.dumps(shared)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(4)))
        alone.update_many(np.tile(Y[:60], 40))
        assert shared.update(1.0).mean == alone.update(1.0).mean
        steps = list(pool.map(shared.update, np.tile(Y, 5)))
    assert shared.count == 2401 + 1000 and [step.y for step in steps] == list(np.tile(Y, 5))
    assert np.isfinite([step.log_score for step in steps]).all()


def test_a_stream_never_passes_on_an_estimate_that_broke_down():
    stream = gencaga2007().stream()
    stream.update_many(Y)
    take = stream._engine.take

    def spoiled(values, exog, trace, start, stop):
        take(values, exog, trace, start, stop)
        trace["upper"][-1] = np.nan

    stream._engine.take = spoiled
    for update, values in ((stream.update, 1.0), (stream.update_many, [1.0])):
        with pytest.raises(DataError, match="overflowed"):
            update(values)


REPLAY = "stream --state s --replay"


def test_replay_leaves_a_half_written_line_for_the_next_run(run):
    found, err = run(REPLAY, lines(Y[:60]) + "12")
    assert len(found) == 60 and "'12', has no line end" in err
    found, _ = run(REPLAY, lines(Y[:60]) + "1234.5\n7\n")
    assert found[["row", "y"]].to_numpy().tolist() == [[61, 1234.5], [62, 7]]
    found, err = run("stream --state s", "8")
    assert found.y.tolist() == [8] and "taken as whole" in err


@pytest.mark.parametrize("new", [Y[60:65], Y[60:], np.r_[Y[:50], Y[60:]]], ids=len)
def test_replay_refuses_a_rotated_log_and_its_advice_works(run, new):
    run(REPLAY, lines(Y[:60]))
    before = Path("s").read_bytes()
    found, err = run(REPLAY, lines(new), status=1)
    assert found.empty and "rotated" in err and Path("s").read_bytes() == before
    if new[0] != Y[0]:
        assert run("stream --state s", lines(new))[0].y.tolist() == list(new)
        assert run(REPLAY, lines([*new, 1, 2]))[0].y.tolist() == [1, 2]
        assert run(REPLAY, lines([*new, 1, 2, 3]))[0].y.tolist() == [3]
        assert run(REPLAY, lines([*Y[:60], *new, 1, 2, 3, 4]))[0].y.tolist() == [4]


def test_replay_tells_logs_of_equal_values_apart_by_their_times(run):
    run(REPLAY, "2024-01-01,0\n2024-01-02,0\n")
    assert "rotated" in run(REPLAY, "2024-01-03,0\n2024-01-04,0\n", status=1)[1]


def test_replay_says_when_it_cannot_check_and_can_from_then_on(run):
    stream = TVAR().stream()
    stream.update_many(Y[:60])
    stream.save("s")
    found, err = run(REPLAY, lines(Y[:70]))
    assert found.y.tolist() == list(Y[60:70]) and "unchecked" in err
    assert "rotated" in run(REPLAY, lines(Y[70:]), status=1)[1]


@pytest.mark.parametrize("cut", [0, 9])
def test_a_resumed_stream_starts_below_a_torn_row(run, monkeypatch, cut):
    for values in (Y[:3], Y[3:5]):
        with open("out.csv", "a") as file, monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", file)
            err = run("stream --state s", lines(values))[1]
        if len(values) == 3:
            os.truncate("out.csv", os.path.getsize("out.csv") - cut)
    assert pd.read_csv("out.csv").row.tolist() == [1, 2, 3, 4, 5]
    if sys.platform == "linux":
        assert "\n\n" not in Path("out.csv").read_text() and ("cut short" in err) == (cut > 0)


def test_a_state_serves_one_command_at_a_time(run):
    run("stream --state s", lines(Y[:5]))
    with exclusive("./s"):
        for _ in range(2):
            assert "in use by another" in run("stream --state s", "1\n", status=2)[1]
    run("stream --state s", "1\n")
    assert load_stream("s").count == 6 and sorted(os.listdir()) == ["a.csv", "s"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on a file's size")
@pytest.mark.parametrize("name", ["o.h5", "o.csv", "o.csv.gz", "o.parquet"])
def test_a_full_disk_gives_one_line_and_keeps_the_old_file(run, name):
    import resource

    run(f"filter a.csv --out {name}")
    before, usual = Path(name).read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) // 2, usual[1]))
    try:
        err = run(f"filter a.csv -q --out {name}", status=1)[1]
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert err == f"tvar-filter: error: {name}: File too large\n"
    assert Path(name).read_bytes() == before and sorted(os.listdir()) == ["a.csv", name]


def test_the_memory_guard_heeds_a_container(monkeypatch):
    monkeypatch.setattr(limits, "_containers", lambda: [50 * 2**20])
    with pytest.raises(SettingError, match=r"half of the 0\.05 GiB.*stream"):
        TVAR().filter(np.tile(Y, 1000))


@pytest.mark.slow
def test_numba_switched_off_is_named():
    code = "from tvar_filter._cli import main; import sys; sys.exit(main(['stream']))"
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        input=lines(Y),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1
    assert done.stderr.startswith("tvar-filter: error: NUMBA_DISABLE_JIT is set")
    assert done.stderr.count("\n") == 1


class LostScheduler(InThisThread):
    """As Dask's client: it cancels the tasks that it has, and later takes no more."""

    count = 0

    def submit(self, *task):
        self.count += 1
        if self.count > 2:
            raise RuntimeError("Tried sending message after closing")
        future = super().submit(*task) if self.count == 1 else Future()
        future.cancel()
        return future


def test_a_lost_scheduler_is_named_once_and_what_was_done_is_kept(run, monkeypatch):
    frame = pd.DataFrame(dict.fromkeys("abcd", Y))
    with pytest.warns(UserWarning, match="3 of 4 .* scheduler is lost"):
        results = filter_many(TVAR(), frame, executor=LostScheduler())
    assert list(results) == ["a"] and "scheduler" in str(results.errors["d"])
    frame.to_csv("b.csv", index=False)
    monkeypatch.setattr(files, "cluster", lambda _: contextlib.nullcontext(LostScheduler()))
    found, err = run("filter b.csv --all-columns -q --scheduler lost", status=1)
    assert set(found.series) == {"a"} and err.count("\n") == 2 and "scheduler is lost" in err


def test_a_closed_pipe_on_windows_is_no_error(run, monkeypatch):
    def invalid(*_):
        raise OSError(errno.EINVAL, "Invalid argument")

    closed = {"write": invalid, "buffer": property(lambda self: self)}
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", type("Closed", (io.StringIO,), closed)())
        assert run("simulate", status=141)[1] == ""
    monkeypatch.setattr(os, "fsync", invalid)
    assert "Invalid argument" in run("simulate --out o.csv", status=1)[1]


def test_windows_gets_no_more_workers_than_it_takes(monkeypatch):
    monkeypatch.setattr(processes, "sys", type("Windows", (), {"platform": "win32"}))
    with processes.processes(128) as pool:
        assert pool._max_workers == 61


@pytest.mark.parametrize(
    ("options", "model"),
    [
        ("gencaga2007", gencaga2007()),
        (
            "gencaga2007 --order 2 --alpha 1.5 --scale 4 --beta constant --particles 50",
            gencaga2007(2, alpha=1.5, dispersion=8, beta_variance=0, particles=50),
        ),
        ("djuric2002", djuric2002()),
        ("djuric2002 --noise student_t --df 3", djuric2002(noise="student_t", df=3)),
    ],
)
def test_the_papers_methods_on_the_command_line(run, options, model):
    expected = model.filter(Y).to_frame()
    found = run(f"filter a.csv --method {options}")[0]
    pd.testing.assert_frame_equal(found.drop(columns="row"), expected, check_exact=True)
    run(f"stream --state s --method {options}", lines(Y[:100]))
    found = run(f"stream --state s --method {options}", lines(Y[100:150]))[0]
    found = pd.concat([found, run("stream --state s", lines(Y[150:]))[0]])
    assert found.log_score.tolist() == expected.log_score[100:].tolist()
    assert "another" in run("stream --state s --noise cauchy", status=2)[1]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("filter --method gencaga2007 --order auto", "a number for --order"),
        ("filter --method gencaga2007 --noise cauchy", "stable noise only"),
        ("filter --method gencaga2007 --scale 2", "known --alpha"),
        ("filter --method gencaga2007 --location 0", "--beta 0"),
        ("filter --method djuric2002 --scale constant", "a number for --scale"),
        ("anomalies --method djuric2002 --change-points", "no jumps"),
    ],
)
def test_what_a_paper_lacks_is_refused(run, command, message):
    assert message in run(f"{command} a.csv", status=2)[1]
