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
    graph = {m: imported_modules(m) for m in FILES if m.startswith("tvar_filter")}
    assert "tvar_filter._results.result" in graph["tvar_filter._model"]
    graphlib.TopologicalSorter(graph).prepare()  # its CycleError names the circle


def test_tvar_filter_imports_one_private_layer_of_stabletable():
    layers = {
        name.split(".")[1]
        for module in FILES
        if module.startswith("tvar_filter")
        for name in imported_names(module)
        if name.startswith("stabletable._")
    }
    assert layers == {"_native"}
