"""The package's source keeps its shape: layers of folders, and each thing said in one place."""

import ast
import graphlib
import inspect
import re
from pathlib import Path

import pytest

import lassors
from lassors._losses import LOSSES
from lassors._penalties import PENALTIES

PACKAGE = Path(__file__).parents[1] / "python/lassors"
# Each imports only from those before it.
LAYERS = [
    "_lassors",
    "_checks",
    "_losses",
    "_penalties",
    "terms",
    "_matrices",
    "_json",
    "_results",
    "solvers",
    "datasets",
    "_fitting",
    "_inference",
    "estimators",
]


def name_of(file):
    parts = file.relative_to(PACKAGE.parent).with_suffix("").parts
    return ".".join(parts).removesuffix(".__init__")


TREES = {name_of(file): ast.parse(file.read_text("utf8")) for file in PACKAGE.rglob("*.py")}
MODULES = sorted(TREES.keys() - {"lassors"})


def imports(node, *, for_types):
    """The package's modules that are imported anywhere under a node, in functions too."""
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING" and not for_types:
        return
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names if alias.name.startswith("lassors"))
    elif isinstance(node, ast.ImportFrom):
        assert node.level == 0
        if node.module == "lassors":
            yield node.module
        elif node.module.startswith("lassors."):
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                yield inner if inner in TREES else node.module
    for child in ast.iter_child_nodes(node):
        yield from imports(child, for_types=for_types)


@pytest.mark.parametrize("module", MODULES)
def test_a_module_imports_only_from_its_layer_and_those_before(module):
    allowed = LAYERS[: LAYERS.index(module.split(".")[1]) + 1]
    for imported in imports(TREES[module], for_types=True):
        assert imported != "lassors", "import the module itself"
        assert imported.split(".")[1] in allowed


def test_there_is_no_circle_of_imports():
    """Imports for annotations count too, but in `_fitting`, whose parts name their `Problem`."""
    graph = {
        module: set(imports(TREES[module], for_types="._fitting" not in module))
        for module in MODULES
    }
    order = list(graphlib.TopologicalSorter(graph).static_order())
    assert order.index("lassors._checks.types") < order.index("lassors._fitting.fit")


def lines_that_name(module, names):
    """Those with one of these strings, other than as the default of an argument."""
    nodes = list(ast.walk(TREES[module]))
    signatures = [node for node in nodes if isinstance(node, ast.arguments)]
    defaults = [value for one in signatures for value in (*one.defaults, *one.kw_defaults)]
    constants = [node for node in nodes if isinstance(node, ast.Constant) and node not in defaults]
    return [node.lineno for node in constants if node.value in names]


@pytest.mark.parametrize("module", [name for name in MODULES if "._losses" not in name])
def test_a_loss_is_named_only_as_a_default(module):
    names = LOSSES.keys() - inspect.signature(lassors.fit).parameters  # "gamma" is an option too
    assert lines_that_name(module, names) == []


def test_fitting_names_a_penalty_only_as_a_default():
    modules = [name for name in MODULES if name.split(".")[1] in ("_fitting", "solvers")]
    assert [name for name in modules if lines_that_name(name, PENALTIES)] == []


def test_each_option_of_the_functions_is_described_once():
    functions = lassors.fit, lassors.fit_path, lassors.fit_cv
    described = [
        name for one in functions for name in re.findall(r"^(\w+) : ", inspect.getdoc(one), re.M)
    ]
    taken = {name for one in functions for name in inspect.signature(one).parameters}
    assert sorted(described) == sorted(taken)
