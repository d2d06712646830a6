"""Lookup tables that come from files, and lookup by key."""

import numpy as np
import pytest
from scipy.io import loadmat

import xhat
import xhat_blocks as b
from support import SHARED, close, diagram, final, needs_shared, run
from xhat.studies.workers import files_of

NAN = np.nan


@pytest.fixture
def table(tmp_path):
    def written(text):
        (tmp_path / "table.csv").write_text(text)
        return tmp_path / "table.csv"

    return written


def at(block, points, port="out"):
    d = diagram("u -> f", u=b.Constant(value=points), f=block)
    assert not xhat.check(d).callbacks
    return final(d, f"f.{port}", 1)


def test_a_curve_in_any_order_with_repeats_and_gaps(table):
    path = table("x,y,kind\n2,10,a\n0,1,a\n1,99,b\n1,,a\n2,20,a\n4,5,a\n")
    curve = b.Lookup1D(path=path, columns=["x", "y"], where={"kind": "a"})
    close(at(curve, [-1, 1, 2, 3, 9]), [1, 8, 15, 10, 5])
    assert files_of(diagram("u -> f", u=b.Time(), f=curve)) == [path]


@needs_shared
def test_the_open_circuit_voltage_of_the_battery():
    path = SHARED / "data/battery/C20.mat"
    saved, charge = loadmat(path, simplify_cells=True)["meas"], np.linspace(-3, 0.1, 21)
    rows = saved["Current"] < -0.1
    right = np.interp(charge, saved["Ah"][rows][::-1], saved["Voltage"][rows][::-1])
    curve = b.Lookup1D(path=path, columns=["Ah", "Voltage"], where={"Current": {"below": -0.1}})
    close(at(curve, charge), right, rtol=1e-14)
    with pytest.warns(xhat.RunWarning, match="both up and down.*where"):
        final(diagram("u -> f", u=b.Time(), f=xhat.replace(curve, where={})), "f", 1)


def test_a_surface_from_rows_in_any_order(table):
    points = [f"{x},{y},{1 + 2 * x + x * y}" for y in (5, 0, 1) for x in (3, 1)]
    surface = b.Lookup2D(path=table("\n".join(["x,y,z", *points])), columns=["x", "y", "z"])
    d = diagram("x -> f.in1; y -> f.in2", x=b.Constant(value=2), y=b.Constant(value=3), f=surface)
    close(final(d, "f", 1), 11)
    table("\n".join(["x,y,z", *points[:-1]]))
    with pytest.raises(xhat.DiagramError, match='no value at "x" = 1 and "y" = 1'):
        final(d, "f", 1)


def test_keys_match_exactly_and_nothing_is_remembered():
    lookup = b.KeyLookup(keys=[7, 2, 4], values=[70, 20, 40])
    close(at(lookup, [2, 7, 3, 0, 8, 4.000001, np.inf]), [20, 70, *[NAN] * 5])
    first = b.KeyLookup(keys=[0, 1, 3], values=[7, 5, 2])
    d = diagram("now -> z -> e -> f", now=b.Time(), z=b.ZeroOrderHold(period=1), e=first, f=lookup)
    close(run(d, "f", 3, 1)[1], [70, NAN, NAN, 20])


def test_rows_by_key_from_a_file(table):
    path = table("id,x,y\n9,1,2\n,8,8\n6,3,\n")
    lookup = b.KeyLookup(path=path, key="id", columns=["x"], vectors={"place": ["x", "y"]})
    close(at(lookup, 9, "place"), [1, 2])
    close(at(lookup, [6, 7, 9], "place"), [[3, NAN], [NAN, NAN], [1, 2]])
    close(at(lookup, [6, 7], "x"), [3, NAN])


@needs_shared
def test_barcodes_lead_to_landmarks():
    folder = SHARED / "data/mrclam"
    d = diagram(
        "seen -> subject -> mark",
        seen=b.Constant(value=[63, 25, 5, 99]),
        subject=b.KeyLookup(path=folder / "Barcodes.dat", key="Barcode #", columns=["Subject #"]),
        mark=b.KeyLookup(
            path=folder / "Landmark_Groundtruth.dat", key="Subject #", vectors={"xy": ["x", "y"]}
        ),
    )
    marks = np.loadtxt(folder / "Landmark_Groundtruth.dat")
    close(final(d, "mark", 1), [marks[0, 1:3], marks[-1, 1:3], [NAN, NAN], [NAN, NAN]])


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("KeyLookup", {"key": "x", "columns": ["y"]}, 'keys in "x" must all differ, but 1 is in 2 rows'),
        ("KeyLookup", {"path": None, "keys": [3, 3]}, "must all differ, but 3"),
        ("KeyLookup", {"path": None, "keys": [1, 2, 3]}, "values must have 3"),
        ("KeyLookup", {"columns": ["y"]}, "path needs key"),
        ("Lookup1D", {"columns": ["x", "y"]}, '"x" must have at least two different values'),
        ("Lookup1D", {"columns": ["x"]}, "must name 2 columns"),
        ("Lookup1D", {"columns": ["x", "y"], "x": [0, 1, 2]}, "either path or x and y"),
        ("Lookup1D", {"path": None, "columns": ["x", "y"]}, "columns needs path"),
    ],
)  # fmt: skip
def test_refusals(table, kind, options, message):
    with pytest.raises(xhat.DiagramError, match=message):
        at(xhat.block_type(kind)(**{"path": table("x,y\n1,2\n1,3\n")} | options), 1.0)
