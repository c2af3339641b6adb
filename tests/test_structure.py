"""The shape of the source: which module imports which, and how well parameters are typed."""

import ast
import graphlib
from pathlib import Path

ROOT = Path(__file__).parent.parent
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("stabletable", "tvar_filter")
    for path in (ROOT / package).rglob("*.py")
}
TREES = {name: ast.parse(path.read_text(encoding="utf-8")) for name, path in FILES.items()}


def imported_names(module):
    """Every import's full dotted name, be it in a function or for type checkers alone."""
    package = module if FILES[module].name == "__init__.py" else module.rpartition(".")[0]
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package.rsplit(".", node.level - 1)[0] if node.level else None
            yield from (".".join(filter(None, [base, node.module, a.name])) for a in node.names)


def imported_modules(module):
    names = (name if name in FILES else name.rpartition(".")[0] for name in imported_names(module))
    return {name for name in names if name in FILES} - {module}


def test_no_imports_run_in_a_circle():
    graph = {m: imported_modules(m) for m in FILES}
    assert "tvar_filter._results.result" in graph["tvar_filter._models.tvar"]
    graphlib.TopologicalSorter(graph).prepare()  # its CycleError names the circle


def test_no_room_of_tvar_filter_imports_a_later_one():
    order = """_base _data _spec _plotting _engine _seasons _alarms _changes _recovery _running
        _results _models published _reading _workflows baselines _cli __main__"""
    rooms = order.split()
    place = {m: rooms.index(m.split(".")[1]) for m in FILES if m.startswith("tvar_filter.")}
    assert [(m, n) for m in place for n in imported_modules(m) if place.get(n, 0) > place[m]] == []


def test_tvar_filter_imports_one_private_layer_of_stabletable():
    layers = {
        name.split(".")[1]
        for module in FILES
        if module.startswith("tvar_filter")
        for name in imported_names(module)
        if name.startswith("stabletable._")
    }
    assert layers == {"_native"}


def test_compiled_code_uses_only_what_its_cache_is_named_after():
    strays, compiled = set(), 0
    for module, tree in TREES.items():
        covered = ("stabletable", ".".join(module.split(".")[:2]))
        foreign = {
            alias.asname or alias.name
            for node in tree.body
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("tvar_filter")
            for alias in node.names
            if not f"{node.module}.{alias.name}".startswith(covered)
        }
        for function in (node for node in tree.body if isinstance(node, ast.FunctionDef)):
            marks = {ast.unparse(mark).partition("(")[0] for mark in function.decorator_list}
            if marks & {"jit", "helper", "inline", "compact"}:
                compiled += 1
                used = {getattr(node, "id", "") for s in function.body for node in ast.walk(s)}
                strays |= {f"{module}.{function.name}: {name}" for name in used & foreign}
    assert compiled > 50 and strays == set()


def test_at_most_a_tenth_of_tvar_filters_parameters_are_typed_any():
    hints = [
        {getattr(part, "id", "") for part in ast.walk(node.annotation)}
        for module, tree in TREES.items()
        if module.startswith("tvar_filter")
        for node in ast.walk(tree)
        if isinstance(node, ast.arg) and node.annotation
    ]
    assert sum("Any" in names for names in hints) <= len(hints) / 10
