import pytest

import xhat


@pytest.mark.parametrize(
    "name", ["traffic-reconciliation", "distributed-reconciliation", "traffic-selection"]
)
def test_they_run_as_machine_code_without_warnings(name):
    report = xhat.check(xhat.load(name))
    assert not (report.problems or report.callbacks or report.warnings)


@pytest.mark.parametrize(
    ("name", "reconciliators"),
    [
        ("traffic-reconciliation", ["hinfinity", "kalman"]),
        ("distributed-reconciliation", ["told", "local"]),
    ],
)
def test_the_reconciliators_beat_the_trusting_filter_tenfold(name, reconciliators):
    signals = [f"{block}_error.out" for block in ["trusting", *reconciliators]]
    result = xhat.simulate(xhat.load(name), record=signals)
    trusting, *others = (result[signal][-1] for signal in signals)
    assert max(others) < trusting / 10
