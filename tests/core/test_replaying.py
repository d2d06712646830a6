"""Gaps in a log, and rows that share a time."""

import numpy as np
import pytest

import xhat
import xhat_blocks as b
from support import close, diagram

NAN = np.nan


def replayed(folder, text, until, every=1, **options):
    (folder / "log.csv").write_text(text)
    log = b.DataFile(path=folder / "log.csv", time="t", vectors={"both": ["a", "c"]}, **options)
    return xhat.simulate(diagram(log=log), until, every=every, record="log")["log"].T


def test_rows_that_share_a_time_lose_nothing(tmp_path):
    text = "t,a,c\n0,0,\n0,,5\n1,1,\n1,,6\n1,2,\n2,,7\n"
    close(replayed(tmp_path, text, 2), [[0, 2, NAN], [5, 6, 7]])


@pytest.mark.parametrize(
    ("options", "a", "c"),
    [
        ({}, [0, 0, NAN, NAN, 4, 4, NAN], [NAN, NAN, 1, 1, NAN, NAN, 3]),
        ({"between": "linear"}, [0, 1, 2, 3, 4, 4, 4], [NAN, NAN, 1, 1.5, 2, 2.5, 3]),
        (
            {"between": "linear", "after": "missing"},
            [0, 1, 2, 3, 4, NAN, NAN],
            [NAN, NAN, 1, 1.5, 2, 2.5, 3],
        ),
        ({"fill": "hold"}, [0, 0, 0, 0, 4, 4, 4], [1, 1, 1, 1, 1, 1, 3]),
        ({"fill": "linear"}, [0, 0, 2, 2, 4, 4, 4], [1, 1, 1, 1, 2, 2, 3]),
        ({"fill": "hold", "origin": -1}, [0, 0, 0, 0, 0, 0, 4], [1] * 7),
    ],
)
def test_each_column_has_its_own_gaps(tmp_path, options, a, c):
    close(replayed(tmp_path, "t,a,c\n0,0,\n1,,1\n2,4,\n3,,3\n", 3, 0.5, **options), [a, c])


def test_a_line_runs_to_the_first_row_of_a_time_and_on_from_the_last(tmp_path):
    text = "t,a,c\n0,0,0\n1,2,0\n1,10,0\n2,12,0\n"
    close(replayed(tmp_path, text, 2, 0.5, between="linear")[0], [0, 1, 10, 11, 12])


def integrated_logs(folder, **others):
    """Two logs with uneven rows, each into an integrator; and the exact sum of the integrals."""
    rng, logs, tables = np.random.default_rng(0), {}, []
    for name in "ac":
        t, u = np.r_[0, np.sort(rng.uniform(0, 5, 300)), 5], rng.normal(size=302)
        np.savez(folder / f"{name}.npz", t=t, u=u)
        logs[name] = b.DataFile(path=folder / f"{name}.npz", time="t", columns=["u"])
        tables.append((t, np.r_[0, np.cumsum(u[:-1] * np.diff(t))]))
    made = diagram("a -> s.in1; c -> s.in2; s -> x", s=b.Sum(), x=b.Integrator(), **logs, **others)
    return made, lambda times: sum(np.interp(times, *table) for table in tables)


@pytest.mark.parametrize(
    "others",
    [
        {},
        {"clock": b.Noise(std=1, period=0.07)},
        {"kinked": b.Equations(states={"y": 1}, derivatives={"y": "abs(y - 3 * t)"})},
    ],
)
def test_the_solver_stops_at_every_row(tmp_path, others):
    made, exact = integrated_logs(tmp_path, **others)
    times = np.sort(np.random.default_rng(1).uniform(0, 5, 200))
    result = xhat.Simulation(made).run(record="x", times=times)
    close(result.t, times)
    close(result["x"], exact(times), atol=1e-13)


def test_rows_go_on_after_edits_of_a_live_run(tmp_path):
    made, exact = integrated_logs(tmp_path, idle=b.Constant(value=1))
    simulation = xhat.Simulation(made)
    simulation.start(5, record="x", every=0.1)
    simulation.advance(1.234)
    simulation.set({"idle.value": 2})
    simulation.advance(2.345)
    made.add("new", b.Integrator())
    made.connect("a", "new")
    simulation.replace(made)
    result = simulation.advance(5)
    close(result["x"], exact(result.t), atol=1e-13)
