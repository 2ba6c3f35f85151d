"""Imports run one way. docs/architecture.md has the layers."""

import ast
import graphlib
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import pytest

ROOT = Path(__file__).parents[1]
BACKENDS = "pennon_backends"
DOORS = {"nag", "cvxpy", "control", "testing", "studies", "_cli"}
LAYERS = [
    "_io",
    "_solver",
    "_tree",
    "_relaxation",
    "_method",
    "_stopping",
    "_presolve",
    "_lagrangian",
    "_cones",
    "_problem",
    "protocols",
    "_linalg",
    "_runtime",
]
# pennon/__init__.py, which gathers the public names, and `python -m pennon`.
FACADE, MAIN = "pennon", "__main__"


class Import(NamedTuple):
    source: str
    target: str
    is_lazy: bool  # inside a function, or for the type checker alone


def module_paths():
    paths = {}
    for base, package in ((ROOT, "pennon"), (ROOT / "backends", BACKENDS)):
        for path in (base / package).rglob("*.py"):
            paths[".".join(path.relative_to(base).with_suffix("").parts).removesuffix(".__init__")] = path
    return paths


PATHS = module_paths()


def imports_in(source, node, is_lazy=False):
    if isinstance(node, ast.Import):
        yield from (Import(source, alias.name, is_lazy) for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        assert not node.level, f"{source} has a relative import"
        for alias in node.names:
            submodule = f"{node.module}.{alias.name}"
            yield Import(source, submodule if submodule in PATHS else node.module, is_lazy)
    is_lazy |= isinstance(node, ast.FunctionDef)
    is_lazy |= isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
    for child in ast.iter_child_nodes(node):
        yield from imports_in(source, child, is_lazy)


def part(module):
    """The subpackage or top-level module of pennon that holds a module."""
    package, *rest = module.split(".")
    return rest[0] if package == "pennon" and rest else package


IMPORTS = [
    found
    for name, path in PATHS.items()
    for found in imports_in(name, ast.parse(path.read_text("utf-8")))
    if found.target in PATHS
]
PARTS = set(map(part, PATHS))


def crossings(sources, targets):
    assert sources | targets <= PARTS
    return {
        found
        for found in IMPORTS
        if part(found.source) in sources and part(found.target) in targets - {part(found.source)}
    }


def test_each_form_of_import_is_seen():
    text = "import pennon.nag\nfrom pennon import _cli, solve\ndef f():\n    from pennon._io import read"
    found = [(target, is_lazy) for _, target, is_lazy in imports_in("example", ast.parse(text))]
    assert found == [("pennon.nag", False), ("pennon._cli", False), ("pennon", False), ("pennon._io", True)]
    assert crossings(DOORS, set(LAYERS)) and crossings({BACKENDS}, {"protocols"})


def test_every_part_has_a_place():
    assert PARTS - DOORS - {BACKENDS, FACADE, MAIN} == set(LAYERS)


def test_nothing_imports_a_backend():
    assert not crossings(PARTS, {BACKENDS})


def test_nothing_imports_a_front_door():
    assert crossings(PARTS, DOORS) == {Import("pennon.__main__", "pennon._cli", is_lazy=False)}


def test_each_layer_imports_only_those_below_it():
    upwards = set().union(*(crossings({layer}, {*LAYERS[:k], FACADE}) for k, layer in enumerate(LAYERS)))
    assert upwards == {Import("pennon._problem.result", "pennon._io.solution", is_lazy=True)}


def test_the_loops_know_only_the_presolved_model():
    found = crossings({"_method", "_stopping", "_lagrangian", "_cones"}, {"_problem", "_presolve"})
    readers = {source for source, target, _ in found if target != "pennon._problem.progress"}
    # These work on the entries themselves, or stand between the loops and the driver.
    exempt = "factored interior mesh first_order.method first_order.phase method penalty decomposed workshop"
    exempt += " backend.rows"
    of_judge = "judge proofs family families scales objective doubt nonsymmetric"
    prefixes = [
        *(f"pennon._method.{name}" for name in exempt.split()),
        *(f"pennon._stopping.{name}" for name in of_judge.split()),
    ]
    assert all(name.startswith(tuple(prefixes)) for name in readers)


def test_only_the_judge_gives_a_status():
    def names_a_status(name):
        return "Status." in PATHS[name].read_text("utf-8")

    below = (name for name in PATHS if part(name) in LAYERS[LAYERS.index("_method") :])
    assert set(filter(names_a_status, below)) == {"pennon._stopping.judge"}


def test_a_word_names_one_class():
    trees = (ast.parse(path.read_text("utf-8")) for path in PATHS.values())
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_only_the_builder_of_the_model_knows_the_kinds_of_cone():
    kinds = {name for name in PATHS if name.startswith("pennon._cones.")} - {"pennon._cones.cone"}
    users = {found.source for found in IMPORTS if found.target in kinds and part(found.source) != "_cones"}
    assert users == {"pennon._presolve.model"}


def test_the_backends_know_the_solver_only_by_its_protocols():
    above = crossings({BACKENDS}, PARTS - {"protocols", "_linalg", "_runtime"})
    assert {found.target for found in above} == {"pennon._problem.data"}


def test_no_modules_import_each_other():
    graph = graphlib.TopologicalSorter()
    for source, target, _ in IMPORTS:
        if (source, target) != ("pennon._problem.result", "pennon._io.solution"):
            graph.add(source, target)
    try:
        graph.prepare()
    except graphlib.CycleError as error:
        pytest.fail(" is imported by ".join(error.args[1]))
