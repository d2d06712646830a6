import numpy as np
import pytest

import xhat
import xhat_blocks as b
from support import close, diagram


def score(metric, estimate, truth="2", until=10, period=None):
    link = "estimate -> hold -> metric.estimate" if period else "estimate -> metric.estimate"
    made = diagram(
        f"truth -> metric.truth; {link}",
        truth=b.Expression(formula=truth, inputs=[]),
        estimate=b.Expression(formula=estimate, inputs=[]),
        metric=metric,
        **({"hold": b.ZeroOrderHold(period=period)} if period else {}),
    )
    return xhat.simulate(made, until).displays["metric"]


@pytest.mark.parametrize(
    ("truth", "estimate"), [("2", "2 + 7*exp(-t)"), ("[0, 1]", "[3*exp(-t), 1 - 4*exp(-t)]")]
)
def test_the_nie_of_an_exponential(truth, estimate):
    nie = score(b.NormalizedIntegralError(), estimate, truth)
    close(nie, np.sqrt((1 - np.exp(-20)) / 20), rtol=1e-7)


def test_the_first_error_of_a_sampled_estimate_is_that_of_its_first_sample():
    nie = score(b.NormalizedIntegralError(), "2 + 7*exp(-t)", period=1)
    close(nie, np.sqrt(np.mean(np.exp(-2 * np.arange(10)))), rtol=1e-9)


def test_the_nie_leaves_out_what_is_missing():
    nie = score(b.NormalizedIntegralError(), "where(t < 5, nan, 2 + exp(-t))")
    close(nie, np.sqrt((1 - np.exp(-10)) / 10), rtol=1e-7)


def test_without_a_first_error_there_is_no_nie():
    with pytest.warns(xhat.RunWarning, match="first error is 0"):
        assert np.isnan(score(b.NormalizedIntegralError(), "2 + t"))


def test_a_first_error_that_is_0_against_a_truth_of_0():
    with pytest.warns(xhat.RunWarning, match="first error is 0"):
        assert np.isnan(score(b.NormalizedIntegralError(), "t", truth="0"))


def test_t_min_for_several_bands():
    metric = b.ConvergenceTime(relative=[1, 0.15, 0.05, 1e-6])
    close(score(metric, "2 + exp(-t)"), [0, -np.log(0.3), -np.log(0.1), np.inf], atol=1e-9)


def test_t_min_is_the_last_entry():
    close(
        score(b.ConvergenceTime(), "2 + sin(t)", until=3 * np.pi), 3 * np.pi - np.arcsin(0.1), 1e-9
    )


def test_a_tolerance_serves_a_truth_of_0():
    close(score(b.ConvergenceTime(tolerance=0.01), "exp(-t)", "0"), np.log(100), atol=1e-9)


def test_t_min_of_a_sampled_estimate():
    assert score(b.ConvergenceTime(), "2 + exp(-t)", period=1) == 3


def test_sizes_must_agree():
    with pytest.raises(xhat.DiagramError, match="same size"):
        score(b.ConvergenceTime(), "[1, 2]")
