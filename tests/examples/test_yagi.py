"""The NEC example, checked against a plain reading of the same output."""

import pytest

from oemde_client.runner import Study
from tests.support import ROOT, need


def test_the_limits_hold_at_the_worst_of_the_three_frequencies(tmp_path):
    need("nec2c")
    trial = Study(ROOT / "examples/yagi/yagi.toml", tmp_path).check(at={"driven": 0.93})

    rows = [line.split() for line in (trial.folder / "yagi.out").read_text().splitlines()]
    impedances = [
        complex(float(row[6]), float(row[7])) for row in rows if row[:3] == ["2", "23", "1.0000E+00"]
    ]
    reflections = [abs((impedance - 50) / (impedance + 50)) for impedance in impedances]
    assert len(reflections) == 3
    assert not any(table.doubts for table in trial.tables.values())
    assert max(reflections) != reflections[-1]
    assert trial.metrics["swr"] == pytest.approx((1 + max(reflections)) / (1 - max(reflections)))
    assert trial.value == min(float(row[4]) for row in rows if row[:2] == ["90.00", "0.00"])
