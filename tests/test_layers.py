"""Each folder imports only from those above it, and no files import each other in a circle."""

import ast
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "svmc"
# Every folder and file of the package, from the top. `svmc` is the public names.
LAYERS = """
    support geometry vmf periods data reading gp models priors inference results flow fitting change
    plots svmc cli __main__
""".split()  # noqa: SIM905
# These import a name that is known only as they run: a public one, and the user's model.
COMPUTED = {"svmc", "svmc.cli.targets"}
UNKNOWN = "?"


def module_name(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    )


MODULES = {module_name(path): path for path in PACKAGE.rglob("*.py")}


def imported(source, package):
    """The package's modules that the source imports: anywhere in it, and in any form."""
    nodes, names = list(ast.walk(ast.parse(source))), set()
    aliases = [node for node in nodes if isinstance(node, ast.alias)]
    importers = {"import_module", "__import__"}
    importers |= {each.asname for each in aliases if each.name in importers and each.asname}
    for node in nodes:
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            home = resolve_name("." * node.level + (node.module or ""), package)
            each = (f"{home}.{alias.name}" for alias in node.names)
            names |= {name if name in MODULES else home for name in each}
        elif isinstance(node, ast.Call) and ast.unparse(node.func).split(".")[-1] in importers:
            given = [*node.args, *(keyword.value for keyword in node.keywords)]
            if all(isinstance(each, ast.Constant) for each in given):
                names.add(resolve_name(given[0].value, given[-1].value))
            else:
                names.add(UNKNOWN)
    return names & {*MODULES, UNKNOWN}


IMPORTS = {
    name: imported(path.read_text("utf-8"), module_name(path.with_name("__init__.py")))
    for name, path in MODULES.items()
}


def layer(module):
    return LAYERS.index([*module.split("."), "svmc"][1])


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("import svmc.plots.style as style", "svmc.plots.style"),
        ("from svmc import plots", "svmc.plots"),
        ("from svmc import Fit", "svmc"),
        ("from svmc.plots import style", "svmc.plots.style"),
        ("from ..plots.style import colour", "svmc.plots.style"),
        ("from .. import plots", "svmc.plots"),
        ("from . import fit", "svmc.results.fit"),
        ("def f():\n    from svmc.plots import rose", "svmc.plots"),
        ("if TYPE_CHECKING:\n    import svmc.plots", "svmc.plots"),
        ("importlib.import_module('svmc.plots')", "svmc.plots"),
        ("import_module('.plots', package='svmc')", "svmc.plots"),
        ("from importlib import import_module as load\nload('svmc.plots')", "svmc.plots"),
        ("__import__('svmc.plots')", "svmc.plots"),
        ("import_module(f'svmc.{name}')", UNKNOWN),
    ],
)
def test_every_form_of_import_is_seen(source, expected):
    assert imported(source, "svmc.results") == {expected}


def test_no_other_file_computes_the_name_that_it_imports():
    assert {name for name, found in IMPORTS.items() if UNKNOWN in found} == COMPUTED


def test_a_folder_imports_only_from_those_above_it():
    pairs = [(name, other) for name, found in IMPORTS.items() for other in found - {UNKNOWN}]
    assert [(name, other) for name, other in pairs if layer(other) > layer(name)] == []


def test_no_files_import_each_other_in_a_circle():
    try:
        TopologicalSorter(IMPORTS).prepare()
    except CycleError as error:
        pytest.fail(" is imported by ".join(error.args[1]))
