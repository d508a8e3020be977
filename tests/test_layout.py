"""The source's design: its layers, its imports and its classes (docs/architecture.md)."""

import ast
import graphlib
from collections import defaultdict

from helpers import ROOT

#: Lowest first, above the loose modules, spaces/ and models/. None imports a higher layer.
LAYERS = [
    {"algorithms"},
    {"registry"},
    {"evaluation", "storage", "reading"},
    {"driving"},
    {"functions", "report", "migrations"},
    {"studies"},
    {""},  # rro_ng/__init__.py
    {"adapters"},
]
FRAMEWORKS = {"nevergrad", "mpi4py", "optuna", "gest_api", "dask", "distributed", "click"}
SECTIONS = ("Args:", "Attributes:", "Raises:", "Returns:")


def module_name(file):
    parts = file.relative_to(ROOT).with_suffix("").parts
    inside = parts if parts[0] == "adapters" else parts[1:]
    return ".".join(["rro_ng", *inside]).removesuffix(".__init__")


FILES = {
    module_name(file): file
    for root in ("rro_ng", "adapters")
    for file in sorted((ROOT / root).rglob("*.py"))
}
TREES = {name: ast.parse(file.read_text()) for name, file in FILES.items()}


def imports(module):
    """All that it imports, also inside functions and for type checking."""
    package = module if FILES[module].stem == "__init__" else module.rpartition(".")[0]
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package.rsplit(".", node.level - 1)[0] if node.level else None
            source = ".".join(filter(None, [base, node.module]))
            for alias in node.names:
                yield f"{source}.{alias.name}" if f"{source}.{alias.name}" in FILES else source


IMPORTS = {module: set(imports(module)) for module in FILES}
CLASSES = [
    (module, node)
    for module, tree in TREES.items()
    for node in ast.walk(tree)
    if isinstance(node, ast.ClassDef)
]


def folder(module):
    return f"{module}.".split(".")[1]


def layer(module):
    name = "migrations" if ".storage.migrations" in module else folder(module)
    return next((n for n, names in enumerate(LAYERS, 1) if name in names), 0)


def test_relative_and_late_imports_are_seen():
    assert {"rro_ng.report.plots", "rro_ng.storage.folders"} <= IMPORTS["rro_ng.report.page"]
    assert "rro_ng.adapters.ioh.campaign" in IMPORTS["rro_ng.adapters.cli.bbob"]


def test_every_folder_has_its_layer():
    folders = {folder(module) for module, file in FILES.items() if file.stem == "__init__"}
    assert folders - set().union(*LAYERS) == {"spaces", "models"}


def test_the_map_of_the_source_names_every_folder():
    page = (ROOT / "docs/architecture.md").read_text()
    folders = {file.parent for file in FILES.values() if file.parent.parent.name != "studies"}
    assert [folder for folder in folders if f"{folder.name}/`" not in page] == []


def test_no_import_runs_upward():
    upward = [
        f"{module} imports {other}"
        for module, others in IMPORTS.items()
        for other in sorted(others & FILES.keys())
        if layer(other) > layer(module)
    ]
    assert upward == []


def test_no_imports_run_in_a_circle():
    order = graphlib.TopologicalSorter(IMPORTS).static_order()  # its error names the circle
    assert set(order) >= FILES.keys()


def test_only_adapters_import_frameworks():
    found = [
        f"{module} imports {other}"
        for module, others in IMPORTS.items()
        for other in others
        if other.partition(".")[0] in FRAMEWORKS and folder(module) != "adapters"
    ]
    assert found == []


def test_each_class_opens_with_a_sentence():
    def has_sentence(node):
        opening = (ast.get_docstring(node) or "").partition("\n\n")[0]
        return "." in opening and not opening.startswith(SECTIONS)

    assert [f"{module}.{node.name}" for module, node in CLASSES if not has_sentence(node)] == []


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for module, node in CLASSES:
        homes[node.name.lstrip("_")].append(module)
    assert {name: modules for name, modules in homes.items() if len(modules) > 1} == {}
