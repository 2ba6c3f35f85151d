"""What holds for the samples of every release: none is missing, and each saved benchmark is reported."""

import subprocess
import sys
from pathlib import Path

import pytest

HERE = Path(__file__).parent
# The backend, seconds, Newton steps, CG steps, peak megabytes and error of each case.
CASES = {
    "aedfa84": [
        ("auto (dense)", "0.058", "17", "–", "69", "4.9e-07"),
        ("dense", "0.0633", "17", "–", "70", "4.9e-07"),
        ("cholmod", "0.0637", "17", "–", "73", "4.9e-07"),
        ("superlu", "0.0712", "17", "–", "70", "4.9e-07"),
    ],
    "de5734a": [("cholmod", "0.0543", "15", "–", "77", "2.8e-07")],
}
COLUMNS = ("Backend", "Time (s)", "Newton steps", "CG steps", "Peak (MB)", "Error")


def test_every_published_sample_has_its_copy_here(data):
    folder = data / "released"
    samples = [path.relative_to(folder) for path in folder.rglob("*") if path.is_file()]
    assert samples
    assert [name for name in samples if not (HERE / name).is_file()] == []
    assert [name for name in samples if (HERE / name).read_bytes() != (folder / name).read_bytes()] == []


@pytest.mark.parametrize("release", CASES)
def test_the_saved_benchmarks(release, tmp_path):
    pytest.importorskip("matplotlib")
    command = ["pennon.studies", "report", HERE / release / "benchmarks.json", "--images", tmp_path]
    done = subprocess.run([sys.executable, "-m", *command], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    assert "AMD EPYC" in done.stdout and "Not solved" not in done.stdout
    lines = [line for line in done.stdout.splitlines() if line.startswith(("| Family", "| Chain"))]
    header, *cells = (line.strip("| ").split(" | ") for line in lines)
    rows = [dict(zip(header, row, strict=True)) for row in cells]
    assert [tuple(row[column] for column in COLUMNS) for row in rows] == CASES[release]
    assert {row["Size"] for row in rows} == {"100 variables"}
    assert list(tmp_path.glob("*.png"))
