"""Set up `.venv` in this clone if need be, then run the demo or the checks.

python tools/run.py demo [options of the demo]
python tools/run.py test [options of pytest]    -m "" adds the slow tests
python tools/run.py frameworks    install JAX, NumPyro and PyTorch, so that their tests run too

`frameworks` takes CPU builds only. On Linux, pip must be able to find PyTorch's: if it cannot, set
PIP_EXTRA_INDEX_URL to the CPU index that PyTorch's installation page gives.
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
# Python compiles the modules that are used, which are a small part of those installed.
INSTALL = "pip", "install", "--quiet", "--disable-pip-version-check", "--no-compile"
# On Linux the usual build brings gigabytes of CUDA, so only the CPU build is accepted.
TORCH = "torch==2.13.0" + "+cpu" * (sys.platform == "linux")


def python(*arguments: str, folder: Path = ROOT) -> None:
    status = subprocess.call([str(PYTHON), "-m", *arguments], cwd=folder)
    if status:
        sys.exit(status)


def set_up(extra: str) -> None:
    stamp = ENVIRONMENT / f"installed-{extra}"
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Setting up {ENVIRONMENT}; this takes a minute or two, once.", file=sys.stderr)
    if not any(ENVIRONMENT.glob("installed-*")):
        venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    python(*INSTALL, "--editable", f".[{extra}]")
    stamp.write_text(wanted)


def main() -> None:
    if sys.version_info < (3, 11):  # noqa: UP036 (this script is what meets older Pythons)
        sys.exit("This project needs Python 3.11 or later.")
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    task, options = sys.argv[1:2], sys.argv[2:]
    if task == ["demo"]:
        set_up("plot")
        python("tvar_filter", "demo", *options, folder=Path.cwd())
    elif task == ["test"]:
        set_up(os.environ.get("TVAR_EXTRAS", "dev"))  # tests of an extra that is absent skip
        python("ruff", "check", ".")
        python("ruff", "format", "--check", ".")
        python("mypy")
        python("pytest", "--numprocesses=2", "--dist=loadfile", "-m", "not slow", *options)
    elif task == ["frameworks"]:
        set_up("jax")
        python(*INSTALL, TORCH)
        # A broken install must fail here, since its tests would only skip.
        subprocess.run([PYTHON, "-c", "import stabletable.jax, stabletable.torch"], check=True)
    else:
        sys.exit(__doc__)


if __name__ == "__main__":
    main()
