import json
import math
from pathlib import Path

import pytest

from pennon.studies import _plots as plots
from pennon.studies.__main__ import main
from pennon.studies._results import Measurement, load, performance_ratios


def case(kind, problem, seconds, solver="pennon", size=0, solved=True, **figures):
    figures |= {"kind": kind, "problem": problem, "solver": solver, "size": size, "variables": size}
    figures |= {"backend": "cholmod", "backend_used": "cholmod", "accuracy": 1e-6, "newton_steps": 20}
    figures |= {"solved": solved, "status": "optimal" if solved else "stalled"}
    return {"name": f"{kind}{problem}{solver}{size}", "stats": {"min": seconds}, "extra_info": figures}


def chain(size, kind="scaling", **more):
    return case(kind, "chain", (size / 100) ** 1.5, size=size, added_megabytes=size / 10, **more)


@pytest.fixture
def run(tmp_path, capsys):
    def run(*files, flags=()):
        machine = {"cpu": {}, "machine": "x", "system": "Linux", "python_version": "3", "blas_threads": ""}
        paths = [tmp_path / f"{k}.json" for k in range(len(files))]
        for path, cases in zip(paths, files, strict=True):
            path.write_text(json.dumps({"machine_info": machine, "benchmarks": cases}))
        main(["report", *map(str, paths), "--images", str(tmp_path / "images"), *flags])
        return capsys.readouterr().out

    return run


def test_exponents_and_targets(run, tmp_path):
    overhead = case("scaling", "chain", 5.0, size=10)
    text = run([overhead, chain(100), chain(1000), chain(10_000, "showcase", peak_megabytes=1100)])
    assert "| 1.50 | 1.00 |" in text
    assert "peak MB | 1,100.0 | 2,000 | yes |" in text
    assert "1,000 to 10,000 variables on cholmod: growth of time | 31.6 | 15 | **no** |" in text
    assert "growth of added memory | 10.0 | 12 | yes |" in text
    assert "(images/scaling-time.png)" in text
    assert (tmp_path / "images/scaling-time.png").read_bytes().startswith(b"\x89PNG")


def test_the_size_of_a_band_is_its_order(run):
    cases = [case("scaling", "band", size / 100, size=size, added_megabytes=size) for size in (1000, 10_000)]
    for each in cases:
        each["extra_info"] |= {"variables": 11, "backend": "auto", "path": "decomposed"}
    text = run(cases)
    assert "| Banded block | auto (decomposed, cholmod) | order 10,000 | 100 |" in text
    assert "| 1.00 | 1.00 |" in text
    assert "order 1,000 to 10,000 on auto: growth of time | 10.0 | 15 | yes |" in text
    runs = [Measurement(seconds=each["stats"]["min"], **each["extra_info"]) for each in cases]
    (ax,) = plots.scaling(runs, "seconds", "time", "log").axes
    assert (ax.get_xlabel(), list(ax.lines[0].get_xdata())) == ("order of the block, d", [1000, 10_000])


def test_a_failure_is_listed_and_never_counts_as_a_time(run):
    times = {"a": {"pennon": 1, "csdp": 4, "scs": 2}, "b": {"pennon": 8, "csdp": 2, "scs": 0.1}}
    cases = [
        case("race", problem, seconds, solver, solved=seconds > 0.1)
        for problem, row in times.items()
        for solver, seconds in row.items()
    ]
    text = run(cases)
    assert "| a | 1 | 0.25 | 0.5 | 0.5 |\n| b | 8 | 4 | unsolved | 4 |" in text
    assert "| **Geometric mean** |  | 1 | 0.5 | 1.41 |" in text
    assert "| b | scs | stalled |" in text
    assert "## Scaling" not in text


def test_a_family_of_the_users_own_on_cpu_time(run):
    cases = [case("scaling", "mine", 1.0, size=size, cpu_seconds=size**2) for size in (2, 4)]
    text = run(cases, flags=["--cpu"])
    assert "Times are CPU times" in text
    assert "| mine | cholmod | size 4 | 16 |" in text
    assert "| 2.00 | – |" in text


def test_cpu_time_that_was_not_saved_is_refused(run, capsys):
    with pytest.raises(SystemExit, match="2"):
        run([case("file", "a", 7.0)], flags=["--cpu"])
    assert "saved without their CPU time" in capsys.readouterr().err


def test_a_later_file_replaces_a_case(run):
    text = run([case("file", "a", 7.0), case("file", "b", 5.0)], [case("file", "a", 3.0)])
    assert "| a | cholmod | 0 | 3 |" in text
    assert "| b | cholmod | 0 | 5 |" in text
    assert "| 7 |" not in text


def test_the_profile_divides_by_the_best_time():
    times = {"a": {"x": 2, "y": 6}, "b": {"x": math.inf, "y": 5}, "c": {"x": math.inf, "y": math.inf}}
    assert performance_ratios(times) == {"x": [1, math.inf, math.inf], "y": [1, 3, math.inf]}


@pytest.mark.parametrize("content", ["", "[]", '{"benchmarks": [{}]}'])
def test_another_file_is_refused_by_name(tmp_path, capsys, content):
    (tmp_path / "other.json").write_text(content)
    with pytest.raises(SystemExit, match="2"):
        main(["report", str(tmp_path / "other.json")])
    assert "other.json is not a saved run" in capsys.readouterr().err


def test_a_released_run_is_loaded_to_the_last_digit():
    runs, machine = load([Path(__file__).parents[1] / "released" / "aedfa84" / "benchmarks.json"])
    assert [run.backend for run in runs] == ["auto", "dense", "cholmod", "superlu"]
    assert all(run.solved and (run.problem, run.size) == ("chain", 100) for run in runs)
    assert (runs[0].seconds, runs[0].newton_steps) == (0.057952899999691, 17)
    assert "AMD EPYC" in machine
