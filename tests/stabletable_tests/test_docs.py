import re
from pathlib import Path

import pytest


def test_the_manuals_code_runs():
    page = (Path(__file__).parents[2] / "docs" / "stabletable.md").read_text(encoding="utf-8")
    names = {}
    for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(block, names)
    assert names["fit"].alpha == pytest.approx(1.5, abs=0.05)
