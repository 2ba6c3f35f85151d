"""Every name, call, option and command that the manual of release de5734a shows still means what it meant.

A failure here is a user's program that broke, which needs a gain for users and a row in docs/changelog.md.
Later releases may add names, attributes, options, and optional parameters at the end or by keyword only.
"""

import importlib
import inspect
import json
import math
import re
import subprocess
import sys
from functools import reduce
from inspect import Parameter
from pathlib import Path

import numpy as np
import pytest

import pennon
from pennon.nag import opt, utils

RELEASE = Path(__file__).parent / "de5734a"
POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


def listing(name):
    return [line for line in (RELEASE / name).read_text().splitlines() if line and line[0] != "#"]


def names():
    for line in listing("names.txt"):
        if line.startswith("["):
            module = line.strip("[]")
        else:
            name, rest = re.fullmatch(r"([\w.]+)(.*)", line).groups()
            yield pytest.param(module, name, rest, id=f"{module}.{name}")


def options():
    for line in listing("options.txt"):
        title, default, nag_default, accepted = map(str.strip, line.split("|"))
        yield title, parsed(default), parsed(nag_default), [parsed(text) for text in accepted.split(", ")]


def parsed(text):
    if re.fullmatch(r"-?\d+", text):
        return int(text)
    return float(text) if text[0].isdigit() or text == "inf" else text


def keyword(title):
    return title.lower().replace(" ", "_")


OPTIONS = list(options())
CORE_OPTIONS = [row for row in OPTIONS if row[1] != "-"]


def assert_still_binds(released, current):
    """Whatever call `released` accepts, `current` gives the same values to the same parameters."""
    now = list(current.values())
    kept = set()
    for position, old in enumerate(released.values()):
        if old.kind in VARIADIC:
            assert old.kind in [new.kind for new in now], f"{old} is gone"
            continue
        if old.kind in POSITIONAL:
            assert position < len(now) and now[position].kind in POSITIONAL, f"{old} lost its position"
        new = now[position] if old.kind in POSITIONAL else current.get(old.name)
        assert new is not None, f"{old} is gone"
        if old.kind is not Parameter.POSITIONAL_ONLY:
            assert new.name == old.name, f"{new} took the place of {old}"
            assert new.kind in (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY), f"{old}: no keyword"
        assert old.default is old.empty or new.default == old.default, f"{old} became {new}"
        kept.add(new.name)
    passes_all_on = any(old.kind is Parameter.VAR_POSITIONAL for old in released.values())
    for new in now:
        if new.name not in kept and new.kind not in VARIADIC:
            assert new.default is not new.empty, f"the new {new} is required"
            assert not passes_all_on, f"the new {new} takes an argument that was passed on"


@pytest.mark.parametrize(("module", "name", "rest"), list(names()))
def test_name(module, name, rest):
    if module == "pennon.cvxpy":
        pytest.importorskip("cvxpy")
    module, path = importlib.import_module(module), name.split(".")
    found = reduce(getattr, path, module)
    assert path[0] in module.__all__
    if rest.startswith(":"):
        declared = {field for base in found.__mro__ for field in inspect.get_annotations(base)}
        assert set(rest[1:].split()) <= declared | set(dir(found))
    elif rest:
        released = inspect.signature(eval(f"lambda {rest[1:-1]}: None"))
        current = inspect.signature(found.__get__(object()) if len(path) > 1 else found)
        assert_still_binds(released.parameters, current.parameters)


def test_statuses():
    values = "optimal suboptimal infeasible unbounded iteration_limit time_limit interrupted stalled"
    for value in values.split():
        assert pennon.Status[value.upper()] == str(pennon.Status(value)) == value


def test_exceptions_are_caught_as_before():
    for kind, bases in {
        pennon.InputError: [ValueError],
        utils.NagValueError: [utils.NagException, pennon.InputError],
        utils.NagShapeError: [utils.NagException, pennon.InputError],
        utils.NagTypeError: [utils.NagException, TypeError],
        utils.NagAlgorithmicMajorWarning: [utils.NagAlgorithmicWarning],
        utils.NagAlgorithmicWarning: [utils.NagWarning],
        utils.NagWarning: [Warning],
    }.items():
        assert all(issubclass(kind, base) for base in bases), kind
    with pytest.raises(utils.NagValueError) as caught:
        opt.handle_opt_set(opt.handle_init(1), "No Such Option = 1")
    assert (caught.value.errno, caught.value.return_data) == (11, None)
    assert caught.value.msg


def test_a_solver_takes_new_data():
    problem = pennon.Problem([1.0, 4.0], bounds=(0, 10))
    problem.add_matrix_inequality(np.eye(2) - 1, [np.diag([1.0, 0.0]), np.diag([0.0, 1.0])])
    with pennon.Solver(problem, time_limit=60) as solver:
        assert solver.solve().objective == pytest.approx(4, abs=1e-4)
        solver.update(c=[1.0, 9.0])
        assert solver.solve().objective == pytest.approx(6, abs=1e-4)


def test_what_nag_calls_return():
    manager, handle = utils.FileObjManager(), opt.handle_init(3)
    with open(RELEASE / "problem.dat-s") as file:
        manager.register(file)
        data = opt.sdp_read_sdpa(manager.unit_from_fileobj(file), 3, 10, 100, io_manager=manager)
    assert data._fields == ("nvar", "nblk", "nnz", "cvec", "nnza", "irowa", "icola", "a", "blksizea")
    opt.handle_set_linobj(handle, data.cvec)
    opt.handle_set_linmatineq(handle, 8, data.nnza, data.irowa, data.icola, data.a, data.blksizea)
    answer = opt.handle_solve_pennon(handle, np.zeros(3), 0)
    assert answer._fields == ("x", "u", "uc", "ua", "rinfo", "stats", "inform")
    assert answer.x == pytest.approx([2, 0.5, 1], abs=1e-3)
    assert answer.rinfo[0] == pytest.approx(5, abs=1e-4)


def used_options(**given):
    problem = pennon.Problem([1.0], bounds=(0, 3))
    problem.add_matrix_inequality(np.eye(2) - 1, [np.eye(2)])
    return pennon.solve(problem, **{"time_limit": 60, "outer_iteration_limit": 0} | given).options


def test_defaults():
    used = used_options(time_limit=None, outer_iteration_limit=None)
    fixed = {keyword(title): default for title, default, *_ in CORE_OPTIONS if default != "auto"}
    assert {name: used[name] for name in fixed} == fixed


@pytest.mark.parametrize("row", CORE_OPTIONS, ids=lambda row: keyword(row[0]))
def test_option_as_a_keyword(row):
    name, accepted = keyword(row[0]), row[-1]
    for value in accepted:
        used = used_options(**{name: value})[name]
        assert used == value or (value == "auto" and used in accepted)


@pytest.mark.parametrize("row", OPTIONS, ids=lambda row: keyword(row[0]))
def test_option_as_a_string(row):
    (title, _, default, accepted), handle = row, opt.handle_init(1)

    def reported():
        value = opt.handle_opt_get(handle, title)["value"]
        return value.lower() if isinstance(value, str) else value

    assert reported() == default
    for value in accepted:
        opt.handle_opt_set(handle, f"{title} = {value}")
        assert reported() == value


def run(*arguments):
    command = [sys.executable, "-m", "pennon", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


def test_example_and_solve_commands(tmp_path):
    example, solution = tmp_path / "example.dat-s", tmp_path / "example.sol"
    assert run("example", example).returncode == 0
    done = run(
        "solve", example, "--backend", "superlu", "-o", "Time Limit = 60", "--solution", solution, "--json"
    )
    report = json.loads(done.stdout)
    assert (done.returncode, report["status"], report["backend"]) == (0, "optimal", "superlu")
    assert report["objective"] == pytest.approx(25 / (1 + 1 / math.cos(math.pi / 25)), rel=1e-5)
    assert report.keys() >= {"message", "outer_iterations", "newton_steps", "cg_steps"}
    assert report["errors"].keys() >= {"optimality", "feasibility", "complementarity", "gap", "dimacs"}
    assert report["timings"].keys() >= {"total", "presolve"}
    assert report["x"] == list(map(float, solution.read_text().splitlines()[0].split()))


def test_exit_codes(tmp_path):
    stopped = run("solve", RELEASE / "problem.dat-s", "--option", "outer iteration limit = 0", "--json")
    assert (stopped.returncode, json.loads(stopped.stdout)["status"]) == (1, "iteration_limit")
    assert run("solve", tmp_path / "missing.dat-s").returncode == 2


def test_backends_and_version_commands():
    listed, version = run("backends"), run("--version")
    assert (listed.returncode, version.returncode) == (0, 0)
    built_in = {"dense", "cholmod", "superlu", "cg", "lowrank", "diagonal", "lbfgs", "amg"}
    assert built_in <= set(listed.stdout.split())
    assert version.stdout.split() == ["pennon", pennon.__version__]
