"""What only a real process shows: imports, pipes and signals."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from tvar_filter import TVAR, load_stream

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
Y = np.random.default_rng(0).standard_t(3, 120)


def start(*arguments):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONUNBUFFERED"}
    command = [sys.executable, "-m", "tvar_filter", *map(str, arguments)]
    return subprocess.Popen(command, text=True, env=environment, **pipes)


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "tvar_filter", "filter", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "argparse" in imported
    assert not imported & {"numba", "pandas", "numpy"}


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.slow
def test_a_stream_answers_each_value_at_once_and_survives_its_end(tmp_path, how):
    expected, state = TVAR().filter(Y).log_score, tmp_path / "state"
    with start("stream", "--state", state) as process:
        for k, value in enumerate(Y[:80]):
            print(value, file=process.stdin, flush=True)
            if k == 0:
                assert process.stdout.readline().startswith("row,y,")
            assert process.stdout.readline().startswith(f"{k + 1},{value},")
        process.send_signal(how)
        assert process.wait() == (130 if how == signal.SIGINT else -how)
        assert "Traceback" not in process.stderr.read()
    stream = load_stream(state)
    assert stream.count in ((80,) if how == signal.SIGINT else (79, 80))
    scores = [stream.update(value).log_score for value in Y[stream.count :]]
    assert scores == expected[-len(scores) :].tolist()


def test_ctrl_c_leaves_the_old_output(tmp_path):
    TVAR().filter(Y)  # so that the command finds it compiled
    np.save(tmp_path / "long.npy", np.tile(Y, 2000))
    (tmp_path / "o.csv").write_text("old")
    with start("filter", tmp_path / "long.npy", "--out", tmp_path / "o.csv") as process:
        assert "240,000 rows" in process.stderr.readline()
        time.sleep(0.5)
        process.send_signal(signal.SIGINT)
        assert process.wait() == 130
        assert process.stderr.read().endswith("tvar-filter: interrupted\n")
    assert (tmp_path / "o.csv").read_text() == "old"
    assert sorted(os.listdir(tmp_path)) == ["long.npy", "o.csv"]


@pytest.mark.slow
def test_a_closed_pipe_is_no_error():
    with start("simulate", "--length", 50_000) as process:
        process.stdout.readline()
        process.stdout.close()
        assert process.wait() == 141
        assert "Error" not in process.stderr.read()
