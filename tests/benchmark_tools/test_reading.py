"""The files whose reading is timed."""

import numpy as np
import pytest

import pennon
from benchmarks.reading import FORMATS, main, write_program


@pytest.mark.parametrize("suffix", FORMATS.values())
def test_every_format_holds_the_same_program(suffix, tmp_path):
    def slack_and_cost(path):
        write_program(path, 200)
        values = pennon.read(path).evaluate(np.arange(20))
        if values.matrices:
            return np.r_[values.matrices[0].diagonal() - 1, values.objective]
        return np.r_[values.linear, abs(values.objective)]

    assert slack_and_cost(tmp_path / f"one{suffix}") == pytest.approx(slack_and_cost(tmp_path / "other.json"))


def test_the_table_has_both_sizes(capsys):
    main(["--entries=100"])
    assert [line.split()[1] for line in capsys.readouterr().out.splitlines()[2:]] == ["100", "1,000"]
