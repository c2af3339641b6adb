"""Imports point one way, as docs/architecture.md says."""

import ast
from pathlib import Path

import tvar_filter

ROOMS = (
    "_base _data _spec _engine _seasons _alarms _changes _recovery _running _plotting _results "
    "_models published _reading _workflows baselines _cli"
).split()
PACKAGE = Path(tvar_filter.__file__).parent


def imported(file):
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.ImportFrom):
            above = file.relative_to(PACKAGE.parent).parts[: -node.level] if node.level else ()
            module = (*above, *filter(None, (node.module or "").split(".")))
            yield from ((*module, alias.name) for alias in node.names)


def test_no_room_imports_a_later_one():
    backward = []
    for file in PACKAGE.rglob("*.py"):
        room = file.relative_to(PACKAGE).parts[0].removesuffix(".py")
        later = ROOMS[ROOMS.index(room) + 1 :] if not room.startswith("__") else []
        names = (name for name in imported(file) if name[0] == "tvar_filter" and name[1] in later)
        backward += [f"{file.relative_to(PACKAGE)}: {'.'.join(name)}" for name in names]
    assert backward == []
