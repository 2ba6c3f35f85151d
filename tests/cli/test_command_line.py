"""The commands, their output and their exit codes."""

import json
import math
import os
import re
import signal
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.io import savemat

import pennon
from pennon import _cli
from pennon._runtime import registry

DATA = Path(__file__).parents[1] / "data"
PLAIN = DATA / "saved" / "plain.dat-s"
PENNON = [sys.executable, "-m", "pennon"]

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and files")


@pytest.fixture
def run(capsys):
    def run(*arguments):
        try:
            code = _cli.main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run


def strict_json(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def x_in(path):
    return [float(field) for field in path.read_text().splitlines()[0].split()]


def test_example_has_the_stated_optimum(run, tmp_path):
    code, out, _ = run("example", tmp_path / "example.dat-s.gz")
    optimum = 25 / (1 + 1 / math.cos(math.pi / 25))
    assert code == 0 and f"{optimum:.6f}" in out
    code, out, _ = run("solve", tmp_path / "example.dat-s.gz", "--json")
    assert code == 0 and strict_json(out)["objective"] == pytest.approx(optimum, rel=1e-6)


def test_log_is_printed_unless_an_option_says_otherwise(run):
    code, log, err = run("solve", PLAIN)
    assert (code, err) == (0, "") and "optimal" in log
    _, summary, _ = run("solve", PLAIN, "-o", "Print Level = 1")
    assert "optimal" in summary and len(summary) < len(log)
    assert run("solve", PLAIN, "-o", "print level=0") == (0, "", "")


def test_json_is_alone_on_standard_output(run, tmp_path):
    code, out, log = run("solve", PLAIN, "--json", "--backend", "cg", "--solution", tmp_path / "out")
    report = strict_json(out)
    assert (code, report["status"], report["backend"]) == (0, "optimal", "cg")
    assert report["objective"] == pytest.approx(7.95, rel=1e-6)
    assert report["x"] == x_in(tmp_path / "out") == pytest.approx([5, 0.8, 0.5], abs=1e-4)
    assert len(report["errors"]["dimacs"]) == 6 and "optimal" in log


def test_numbers_that_json_lacks_become_null():
    report = {"a": -math.inf, "b": (np.float64("nan"), 1), "x": np.array([np.inf, 2.0])}
    assert _cli._plain(report) == {"a": None, "b": [None, 1], "x": [None, 2.0]}


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        ([DATA / "edge" / "infeasible_lmi.dat-s"], "infeasible"),
        ([DATA / "edge" / "unbounded_ray.dat-s"], "unbounded"),
        ([PLAIN, "-o", "Outer Iteration Limit = 1"], "iteration_limit"),
        ([PLAIN, "-o", "Time Limit = 0"], "time_limit"),
    ],
)
def test_other_status_still_gives_a_report_and_a_solution(run, tmp_path, arguments, status):
    code, out, log = run("solve", *arguments, "--json", "--solution", tmp_path / "out")
    report = strict_json(out)
    assert (code, report["status"]) == (1, status) and status in log
    assert report["x"] == x_in(tmp_path / "out")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "required: COMMAND"),
        (["solve"], "required: FILE"),
        (["solve", PLAIN, "--jsn"], "unrecognized arguments: --jsn"),
        (["solve", DATA / "missing"], "missing: No such file"),
        (["solve", DATA], "data: "),
        (["solve", DATA / "edge" / "duplicate_conflict.dat-s", "--json"], "conflict.dat-s, line 7"),
        (["solve", PLAIN, "-o", "Time Limt = 1"], "did you mean 'Time Limit'"),
        (["solve", PLAIN, "-o", "Time Limit"], "Name = value"),
        (["solve", PLAIN, "-o", "Time Limit = -1"], "time_limit must be"),
        (["solve", PLAIN, "--backend", "nonesuch"], "nonesuch"),
        (["solve", PLAIN, "--solution", DATA / "missing" / "out"], "out: No such file"),
        (["solve", PLAIN, "--solution", DATA], "Is a directory"),
        (["example", DATA / "missing" / "out"], "out: No such file"),
    ],
)
def test_bad_input_gets_one_line_and_no_log(run, arguments, cause):
    code, out, err = run(*arguments)
    assert (code, out) == (2, "")
    assert re.fullmatch(rf"pennon: .*{cause}.*\n", err)


def test_solution_may_not_replace_the_problem(run, tmp_path):
    (path := tmp_path / "problem").write_bytes(PLAIN.read_bytes())
    code, _, err = run("solve", path, "--solution", path)
    assert code == 2 and "would overwrite the problem" in err
    assert path.read_bytes() == PLAIN.read_bytes()


def test_report_survives_a_failed_write(run, tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    code, out, err = run("solve", PLAIN, "--json", "--solution", tmp_path / "out")
    assert (code, strict_json(out)["status"]) == (2, "optimal")
    assert err.endswith("out: No space left on device\n")


def test_interrupt_while_reading(run, monkeypatch):
    monkeypatch.setattr(
        _cli, "read_with_format", lambda path: signal.default_int_handler(signal.SIGINT, None)
    )
    code, out, err = run("solve", PLAIN, "--json")
    assert (code, strict_json(out)["status"], err) == (1, "interrupted", "pennon: interrupted\n")


def test_backends_are_listed(run):
    code, out, _ = run("backends")
    assert code == 0 and {"dense", "cholmod", "cg"} <= {line.split()[0] for line in out.splitlines()}
    for entry in registry.describe():
        assert (entry.unavailable or entry.summary) in out


def test_version(run):
    assert run("--version") == (0, f"pennon {version('pennon')}\n", "")


@posix_only
def test_ctrl_c_gives_the_report_and_the_solution(tmp_path):
    """Max-cut, with iterations long enough for the signal to arrive well before the last."""
    n, rng = 500, np.random.default_rng(0)
    problem, every, (i, j) = pennon.Problem(np.ones(n)), np.arange(n), np.triu_indices(n, 1)
    row, column, variable = np.r_[every, i], np.r_[every, j], np.r_[every, np.full(len(i), -1)]
    value = np.r_[np.ones(n), rng.random(len(i)) < 0.1]
    problem.add_matrix_inequalities([n], block=0, variable=variable, row=row, column=column, value=value)
    pennon.write(tmp_path / "problem", problem)
    with subprocess.Popen(
        [*PENNON, "solve", tmp_path / "problem", "--json", "--solution", tmp_path / "out"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
    ) as child:
        assert any(re.match(r"\s*1\s", line) for line in child.stderr)
        child.send_signal(signal.SIGINT)
        out, log = child.communicate()
    report = strict_json(out)
    assert (child.returncode, report["status"]) == (1, "interrupted")
    assert "interrupted" in log and "Traceback" not in log
    assert len(report["x"]) == n and report["x"] == x_in(tmp_path / "out")


@posix_only
def test_solution_survives_a_reader_that_leaves(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    command = [*PENNON, "solve", PLAIN, "--solution", tmp_path / "out"]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, b"")
    assert x_in(tmp_path / "out") == pytest.approx([5, 0.8, 0.5], abs=1e-4)


@posix_only
@pytest.mark.parametrize(("closed", "flags"), [(1, []), (2, ["--json"])])
def test_a_closed_standard_stream_loses_only_its_own_text(tmp_path, closed, flags):
    command = [*PENNON, "solve", PLAIN, "--solution", tmp_path / "out", *flags]
    done = subprocess.run(command, capture_output=True, preexec_fn=lambda: os.close(closed))
    assert (done.returncode, done.stderr) == (0, b"")
    assert closed == 1 or strict_json(done.stdout)["status"] == "optimal"
    assert x_in(tmp_path / "out") == pytest.approx([5, 0.8, 0.5], abs=1e-4)


def test_cholmod_prints_nothing_into_the_json():
    """The Hessian is singular, and version 0.5 would say so past `sys.stdout`."""
    pytest.importorskip("sksparse.cholmod")
    command = [*PENNON, "solve", DATA / "edge" / "unused_var_free.dat-s", "--json", "--backend", "cholmod"]
    assert strict_json(subprocess.run(command, capture_output=True).stdout)["status"] == "optimal"


@posix_only
def test_standard_streams_as_files(tmp_path):
    """The solution follows the log, even in a file and in a terminal that knows only ASCII."""
    with open(tmp_path / "log", "w") as log:
        command = [*PENNON, "solve", "/dev/stdin", "--solution", "/dev/stdout"]
        environment = os.environ | {"PYTHONIOENCODING": "ascii"}
        subprocess.run(command, input=PLAIN.read_bytes(), stdout=log, env=environment, check=True)
    text = (tmp_path / "log").read_text()
    assert "optimal" in text and text.splitlines()[-1].startswith("2 2 2 2 ")


def test_a_large_multiplier_is_written_as_its_factor(run, tmp_path, monkeypatch):
    """The top eigenvalue of a tridiagonal matrix is √13, and the multiplier its eigenvector's square."""
    order = 5200
    M = sp.diags_array([1.0, 3.0 * (np.arange(order) == 2600), 1.0], offsets=[-1, 0, 1], shape=(order, order))
    problem = pennon.Problem([1], bounds=(0, None))
    problem.add_matrix_inequality(M, [sp.eye_array(order)])
    pennon.write(tmp_path / "band", problem)
    monkeypatch.setattr("pennon._runtime.memory.available_bytes", lambda *_: 8 * order**2)
    assert run("solve", tmp_path / "band", "--solution", tmp_path / "band.sol")[0] == 0
    assert x_in(tmp_path / "band.sol") == pytest.approx([13**0.5])
    kind, block, row, column, value = np.loadtxt(tmp_path / "band.sol", skiprows=1).T
    assert set(kind[block == 1]) == {1, 3} and set(kind[block == 2]) <= {1, 2}
    own = kind == 3
    R = np.zeros((order, int(column[own].max())))
    R[row[own].astype(int) - 1, column[own].astype(int) - 1] = value[own]
    assert (np.vdot(R, R), np.vdot(R, M @ R)) == pytest.approx((1, 13**0.5), rel=1e-5)


@pytest.mark.parametrize(
    ("name", "cause"), [("out.mat", "does not write .mat"), ("out.xz", "without the lzma")]
)
def test_a_solution_that_could_not_be_written_is_refused_before_the_solve(
    run, tmp_path, monkeypatch, name, cause
):
    monkeypatch.setitem(sys.modules, "lzma", None)
    monkeypatch.setattr(pennon, "solve", lambda *_, **__: pytest.fail("it solved first"))
    code, _, error = run("solve", PLAIN, "--solution", tmp_path / name)
    assert code == 2 and cause in error


@pytest.mark.parametrize(
    ("A", "b", "meaning"), [([[1.0, 1]], -1.0, "infeasible."), ([[1.0, -1]], 0.0, "unbounded")]
)
def test_a_sedumi_file_gets_the_status_in_its_own_terms(run, tmp_path, A, b, meaning):
    """Minimise -x₀ over x ≥ 0 with Ax = b."""
    savemat(tmp_path / "lp.mat", {"A": A, "b": b, "c": [-1.0, 0], "K": {"l": 2}})
    code, out, log = run("solve", tmp_path / "lp.mat", "--json")
    assert code == 1
    assert all(f"file's own problem is {meaning}" in text for text in (strict_json(out)["message"], log))
