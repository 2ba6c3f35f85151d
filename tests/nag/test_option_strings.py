"""Defaults, ranges and spellings of the options, and option files."""

import io

import pytest

from nag import programs
from nag.programs import Program, fails
from pennon.nag import opt, utils

EPS = 2.0**-53
DEFAULTS = {
    "DIMACS Measures": "CHECK",
    "Hessian Density": "AUTO",
    "Infinite Bound Size": 1e20,
    "Initial P": "AUTOMATIC",
    "Initial U": "AUTOMATIC",
    "Initial X": "USER",
    "Init Value P": 1.0,
    "Init Value Pmat": 1.0,
    "Inner Iteration Limit": 100,
    "Inner Stop Criteria": "HEURISTIC",
    "Inner Stop Tolerance": 1e-2,
    "Linesearch Mode": "AUTO",
    "List": "NO",
    "Monitor Frequency": 0,
    "Monitoring File": -1,
    "Monitoring Level": 4,
    "Outer Iteration Limit": 100,
    "P Min": EPS**0.5,
    "Pmat Min": EPS**0.5,
    "Preference": "SPEED",
    "Presolve Block Detect": "YES",
    "Print File": 6,
    "Print Level": 2,
    "Print Options": "YES",
    "P Update Speed": 12,
    "Stats Time": "NO",
    "Stop Criteria": "SOFT",
    "Stop Tolerance 1": 1e-6,
    "Stop Tolerance 2": 1e-7,
    "Stop Tolerance Feasibility": 1e-7,
    "Task": "MINIMIZE",
    "Transform Constraints": "AUTO",
    "U Update Restriction": 0.5,
    "Umat Update Restriction": 0.3,
}


@pytest.fixture
def program():
    return Program(opt.handle_init(1), 1)


def set_file(program, text):
    file = io.StringIO(text) if isinstance(text, str) else text
    manager = utils.FileObjManager([file])
    opt.handle_opt_set_file(program.handle, manager.unit_from_fileobj(file), manager)


@pytest.mark.parametrize(("name", "default"), DEFAULTS.items())
def test_default(program, name, default):
    assert opt.handle_opt_get(program.handle, name) == {"value": default, "annotation": None}
    assert type(program.get(name)) is type(default)


@pytest.mark.parametrize(
    ("names", "allowed", "refused"),
    [
        (["Infinite Bound Size"], [1e3], [999.0]),
        (["Init Value P", "Init Value Pmat"], [EPS**0.25, 1e4], [1e-4, 10001.0]),
        (["Inner Iteration Limit"], [1], [0]),
        (["Inner Stop Tolerance"], [2 * EPS, 1e3], [EPS, 1001.0]),
        (["Monitor Frequency", "Outer Iteration Limit"], [0], [-1]),
        (["Monitoring File", "Print File"], [-1, 99], [-2]),
        (["Monitoring Level", "Print Level"], [0, 5], [-1, 6]),
        (["P Min", "Pmat Min"], [EPS, 1e-2], [EPS / 2, 0.011]),
        (["P Update Speed"], [1, 100], [0, 101]),
        (["Stop Tolerance 1", "Stop Tolerance 2", "Stop Tolerance Feasibility"], [2 * EPS, 9.0], [EPS]),
        (["U Update Restriction", "Umat Update Restriction"], [2 * EPS, 0.999], [EPS, 1.0]),
    ],
)
def test_range(program, names, allowed, refused):
    for name in names:
        for value in allowed:
            assert program.set(f"{name} = {value}").get(name) == value
        for value in refused:
            with fails(15 if isinstance(value, int) else 16):
                program.set(f"{name} = {value}")


@pytest.mark.parametrize(
    ("text", "name", "value"),
    [
        ("Dimacs = Compute", "DIMACS Measures", "COMPUTE"),
        ("print level=4", "PRINT LEVEL", 4),
        ("  Initial\tU =  keep   Previous\n", "initial u", "KEEP PREVIOUS"),
        ("Outer Iter = 7", "Outer", 7),
        ("Stop Tolerance 2 = 1D-5", "Stop Tol 2", 1e-5),
        ("Backend = CG", "Backend", "cg"),
        ("Backend = Auto", "Backend", "AUTO"),
    ],
)
def test_spelling(program, text, name, value):
    assert program.set(text).get(name) == value


@pytest.mark.parametrize("reset", ["Defaults", "DEFAULTS = Yes", "defaults now"])
def test_defaults_resets_all_and_default_resets_one(program, reset):
    untouched = program.printed("Options")
    program.set("Print Level = 1", "Task = Maximize", "Backend = cg", "Task = Default")
    assert (program.get("Print Level"), program.get("Task")) == (1, "MINIMIZE")
    assert program.set(reset).printed("Options") == untouched


def test_option_file_is_read_one_section_at_a_time(program):
    file = io.StringIO(
        "Not an option\nBEGIN * first\n\n * a comment\n Print Level = 1 * quiet\nEnd\nTask = Maximize\n"
        "Begin of Options\n Outer = 3\nEnd of Options\n"
    )
    set_file(program, file)
    assert [program.get(name) for name in ("Print Level", "Task", "Outer")] == [1, "MINIMIZE", 100]
    set_file(program, file)
    assert [program.get(name) for name in ("Print Level", "Task", "Outer")] == [1, "MINIMIZE", 3]


@pytest.mark.parametrize(
    ("text", "errno", "cause"),
    [
        ("Print Level = 1\nEnd", 12, "no Begin"),
        ("Begin\nPrint Level = 1", 12, "no End"),
        ("Begin\nPrint Level = 1\nP Min = 3\nEnd", 16, "line 3: 'P Min' must be"),
    ],
)
def test_bad_option_file_changes_nothing(program, text, errno, cause):
    with fails(errno, cause):
        set_file(program, text)
    assert program.get("Print Level") == 2


def test_the_logs_listing_read_back_as_a_file_gives_the_same_solve():
    first = programs.sdpa().solve("Linesearch Mode = Armijo")
    program = programs.sdpa()
    set_file(program, first.log)
    assert program.solve().rinfo.tolist() == first.rinfo.tolist()


def test_auto_is_reported_after_a_solve_and_resolved_afresh_in_the_next():
    program = programs.sdpa()
    names = ("Hessian Density", "Linesearch Mode", "Transform Constraints", "DIMACS Measures")
    first = program.solve()
    assert [program.get(name) for name in names] == ["DENSE", "FULLSTEP", "NO", "CHECK"]
    assert "Dense     * S" in program.printed("Options")
    second = program.solve()
    assert second.log == first.log
    opt.handle_set_quadmatineq(program.handle, [1], [2], 1, [1], [1], [1], [1], 0)
    program.solve(ua=None)
    assert [program.get(name) for name in names] == ["DENSE", "ARMIJO", "NO", "NO"]
    program.solve("Central Path = No", ua=None)
    assert [program.get(name) for name in names] == ["DENSE", "GOLDSTEIN", "NO", "NO"]
    assert program.set("Linesearch Mode = Auto").get("Linesearch Mode") == "AUTO"
