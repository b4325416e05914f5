"""No module of the four packages depends on itself, not even inside a function or only for type checking."""

import ast
import graphlib
import importlib.util

import pytest

from checkout import ROOT

PACKAGES = ["mubridge_bridge", "mubridge_edge", "mubridge_export", "mubridge_train"]


def source_files():
    """Each module's file, by its dotted name."""
    files = {}
    for package in PACKAGES:
        (top,) = ROOT.glob(f"*/{package}/__init__.py")
        for file in top.parent.rglob("*.py"):
            parts = file.relative_to(top.parent.parent).with_suffix("").parts
            files[".".join(parts).removesuffix(".__init__")] = file
    return files


def imports_in(source, package):
    """Each (module, name) that is imported anywhere in the source; the name is None for a plain import."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from ((alias.name, None) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from ((module, alias.name) for alias in node.names)


def dependencies():
    """The modules that each one imports. A name that a package exports lazily counts as its home."""
    files = source_files()
    homes = {}
    for package, file in files.items():
        stub = file.with_suffix(".pyi")
        if stub.exists():
            for home, name in imports_in(stub.read_text(encoding="utf-8"), package):
                homes[package, name] = home
    graph = {}
    for importer, file in files.items():
        package = importer if file.stem == "__init__" else importer.rpartition(".")[0]
        graph[importer] = set()
        for module, name in imports_in(file.read_text(encoding="utf-8"), package):
            if f"{module}.{name}" in files:
                graph[importer].add(f"{module}.{name}")
            elif module in files:
                graph[importer].add(homes.get((module, name), module))
    return graph


def test_imports_make_no_circle():
    try:
        graphlib.TopologicalSorter(dependencies()).prepare()
    except graphlib.CycleError as error:
        pytest.fail(" imports ".join(reversed(error.args[1])))


def test_hidden_imports_are_seen():
    source = "if TYPE_CHECKING:\n    from a.b import C\ndef f():\n    import d\n    from . import e"
    assert set(imports_in(source, "a")) == {("a.b", "C"), ("d", None), ("a", "e")}


def test_the_networks_know_no_decoder_or_selector():
    graph = dependencies()
    assert "mubridge_train.nn.transfer" in graph["mubridge_train.decoders.network"]
    above = ("mubridge_train.decoders", "mubridge_train.selectors", "mubridge_train.registry")
    for importer, modules in graph.items():
        if importer.startswith("mubridge_train.nn"):
            assert not [module for module in modules if module.startswith(above)], importer
