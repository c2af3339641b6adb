import os
import subprocess
import sys
from pathlib import Path

import pytest

TOOL = Path(__file__).parent.parent / "tools" / "reproduce_papers.py"


@pytest.mark.slow
def test_the_quick_run_makes_every_figure(tmp_path):
    command = [sys.executable, TOOL, "--quick", "--out", tmp_path]
    shared = os.environ.get("TVAR_SHARED")
    if shared:
        command += ["--northridge", Path(shared) / "data" / "northridge_scedc_3000.catalog"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert len(list(tmp_path.glob("*.png"))) == (21 if shared else 19)
    claims = (tmp_path / "claims.md").read_text(encoding="utf-8")
    assert "Djurić 5" in claims
    assert " nan" not in claims
