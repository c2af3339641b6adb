"""Optional libraries, imported when they are used."""

import importlib
import importlib.util
import shlex
import shutil
import subprocess
import sys
from types import ModuleType


class MissingExtra(ImportError):
    """An optional library is not installed. The message has the command that installs it."""


def require(module: str, purpose: str, package: str | None = None) -> ModuleType:
    """Import `module`, or say how to install the `package` that holds it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = package or module.partition(".")[0]
        raise MissingExtra(
            f"{purpose} needs {package}; install it with: {_install_command(package)}"
        ) from None


def _install_command(package: str) -> str:
    words = [sys.executable, "-m", "pip", "install", package]
    # Environments made by uv have no pip.
    if importlib.util.find_spec("pip") is None and shutil.which("uv"):
        words = ["uv", "pip", "install", "--python", sys.executable, package]
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)
