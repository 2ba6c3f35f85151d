"""The command behind the figures of docs/cluster.md."""

import pytest

pytest.importorskip("distributed")

from benchmarks import cluster


def test_both_backends_take_the_same_steps(capsys):
    assert cluster.main(["--size", "40", "--workers", "1"]) == 0
    *_, spread, alone = (line.split(" | ") for line in capsys.readouterr().out.splitlines())
    assert (spread[0], alone[0]) == ("| `dask`", "| `dense`")
    assert int(spread[1]) == int(alone[1]) > 0
