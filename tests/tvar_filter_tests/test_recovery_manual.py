"""The page on recovery runs on the real recordings, and says what is so."""

import shlex
import shutil

import numpy as np
import pandas as pd
import pytest
from draw_examples import blocks, copy_inputs, run_page
from scipy.io import wavfile

from tvar_filter import read_series
from tvar_filter._cli import main

PAGE = "recovery.md"


@pytest.mark.slow
def test_the_page(tmp_path, monkeypatch, shared):
    monkeypatch.chdir(tmp_path)
    copy_inputs(shared / "data", tmp_path, PAGE)
    page = run_page(PAGE)
    assert page["gain"] > 10
    assert page["biased"].mean["phi1"].median() < 0.3 and abs(page["phi"] - 0.95) < 0.03
    assert "model.clean(y)" in page["biased"].summary()
    assert (page["formants"]["radius"] <= 1).all()
    errors = (page["found"] - page["taps"])[300:]
    assert np.mean(errors**2) < 0.02 * np.mean(page["taps"] ** 2)

    wavfile.write("noisy.wav", 22050, page["noisy"].to_numpy(np.float32)[:3000])
    shutil.copy(shared / "data" / "fred_chf_usd.csv", tmp_path)
    for line in "".join(blocks(PAGE, "sh")).splitlines():
        assert main(shlex.split(line)[1:]) == 0, line
    assert len(read_series("cleaned.wav")) == 3000
    given, filled = read_series("fred_chf_usd.csv"), pd.read_csv("filled.csv")["DEXSZUS"]
    assert given.isna().any() and filled.notna().all()
    np.testing.assert_array_equal(filled[given.notna().to_numpy()], given.dropna())
