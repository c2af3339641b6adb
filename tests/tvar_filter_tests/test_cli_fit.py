"""`tvar-filter fit` with regressors, and its picture."""

import json

import numpy as np
import pandas as pd
import pytest

import stabletable
from tvar_filter._cli import main


@pytest.fixture
def frame(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(400, 2)).round(3), columns=["a", "b"]).assign(one=1.5)
    frame["y"] = (2 * frame.a - frame.b + stabletable.rvs(1.5, size=400, seed=rng)).round(3)
    frame.loc[7, "y"] = np.nan
    frame.to_csv("a.csv", index=False)
    return frame.dropna()


def test_regressors_and_a_picture(frame, capsys, tmp_path):
    line = "fit a.csv --column y --exog a --exog b --beta 0 --plot fit.png --json"
    assert main(line.split()) == 0
    found = json.loads(capsys.readouterr().out)["fit"]
    wanted = stabletable.load().regress(frame.y, frame[["a", "b"]], beta=0)
    assert found["values"] == 399
    assert [found["exog_a"], found["exog_b"]] == pytest.approx(wanted.coefficients)
    assert found["exog_b_stderr"] == pytest.approx(wanted.coefficients_stderr[1])
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


def test_a_useless_regressor_is_named(frame, capsys):
    assert main(["fit", "a.csv", "--column", "y", "--exog", "a", "--exog", "one"]) == 1
    assert "the regressor 'one' is constant" in capsys.readouterr().err
