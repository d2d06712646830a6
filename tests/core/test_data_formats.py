"""Data in MAT, NumPy, HDF5, Parquet and xlsx files."""

import datetime as dt
import decimal
import io
import re
import sys
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io

import xhat
from support import close
from xhat import limits
from xhat.files.tables.matlab_elements import checked

# Files that MATLAB itself wrote, which come with SciPy.
MATLAB = Path(scipy.io.__file__).parent / "matlab/tests/data"


def mat_73(path, table):
    """As MATLAB lays it out: HDF5 behind a header, with the axes reversed."""

    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for field, held in value.items():
                put(node, field, held)
        elif isinstance(value, str):
            codes = np.array([list(map(ord, value))], "u2").T
            node, kind = group.create_dataset(name, data=codes), "char"
        elif isinstance(value, list):
            store = group.file.require_group("#refs#")
            cells = [[put(store, str(len(store)), cell).ref for cell in value]]
            node, kind = group.create_dataset(name, data=cells, dtype=h5py.ref_dtype), "cell"
        else:
            node, kind = group.create_dataset(name, data=np.atleast_2d(value).T, compression="gzip"), "double"  # fmt: skip
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in table.items():
            put(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def mat_7(path, table):
    scipy.io.savemat(path, table, appendmat=False, do_compression=True, oned_as="column")


def hdf5(path, table):
    with h5py.File(path, "w", track_order=True) as file:
        for name, values in table.items():
            file.create_dataset(name, data=values, compression="gzip")


def compound(path, table):
    kinds = [(name, values.dtype, values.shape[1:]) for name, values in table.items()]
    hdf5(path, {"run/log": np.array(list(zip(*table.values(), strict=True)), kinds)})


def npz(path, table):
    with open(path, "wb") as file:
        np.savez_compressed(file, **table)


def parquet(path, table):
    pq.write_table(
        pa.table({name: list(v) if v.ndim > 1 else v for name, v in table.items()}), path
    )


def two_headers(table):
    wide = {name: values.reshape(len(values), -1).tolist() for name, values in table.items()}
    top = [cell for name, v in wide.items() for cell in [name, *[None] * (len(v[0]) - 1)]]
    parts = [f"p{i}" if len(v[0]) > 1 else None for v in wide.values() for i in range(len(v[0]))]
    return [top, parts, *np.column_stack(list(wide.values())).tolist()]


def csv(path, table):
    lines = (";".join("" if c is None else str(c) for c in row) for row in two_headers(table))
    path.write_text("\n".join(lines).replace(".", ","))


def xlsx(path, table):
    book = openpyxl.Workbook()
    for row in two_headers(table):
        book.active.append([None if cell != cell else cell for cell in row])
    book.save(path)


WRITERS = {
    "mat 4": lambda path, table: scipy.io.savemat(path, table, appendmat=False, format="4"),
    "mat 5 rows": lambda path, table: scipy.io.savemat(
        path, {name: values.T for name, values in table.items()}, appendmat=False
    ),
    "mat 7 struct": lambda path, table: mat_7(path, {"Ts": 0.1, "run": {"log": table}}),
    "mat 7.3": lambda path, table: mat_73(path, {"log": table, "note": "rig 4"}),
    "hdf5": hdf5, "compound": compound, "npz": npz, "parquet": parquet, "csv": csv, "xlsx": xlsx,
}  # fmt: skip


@pytest.fixture
def path(tmp_path):
    return tmp_path / "log.dat"


@pytest.mark.parametrize("kind", WRITERS)
def test_random_tables_come_back(path, kind):
    rng = np.random.default_rng(0)
    for _ in range(8):
        rows, width = rng.integers(6, 40), rng.integers(2, 6)
        t, u = np.cumsum(rng.integers(1, 9, rows)) / 8, rng.normal(size=rows).round(9)
        probe, acc = rng.integers(1, 3, rows), rng.normal(0, 1e3, (rows, width)).round(6)
        probe[0], u[rng.random(rows) < 0.2] = 2, np.nan
        stored = np.where(np.isnan(u) & (rng.random(rows) < 0.5), -999, u)
        WRITERS[kind](path, {"t": t, "probe": probe, "u": stored, "acc": acc})
        found = xhat.read_table(path, ["u", "acc"], time="t", where={"probe": 2}, missing=[-999])
        for column, right in zip(found.values(), (t, u, acc), strict=True):
            np.testing.assert_array_equal(column, right[probe == 2], strict=True)
        if kind != "mat 7.3":  # whose variables are in the order of the alphabet
            close(xhat.read_table(path, [[1, 5]])[1, 5], np.c_[t, acc[:, 1]])


@pytest.mark.skipif(not MATLAB.is_dir(), reason="this SciPy comes without its test files")
@pytest.mark.parametrize(
    "file",
    ["testdouble_4.2c_SOL2", "testdouble_6.1_SOL2", "testdouble_7.4_GLNX86", "testhdf5_7.4_GLNX86"],
)
def test_files_that_matlab_wrote(file):
    found = xhat.read_table(MATLAB / f"{file}.mat")
    close(found["testdouble"], np.pi / 4 * np.arange(9), rtol=1e-15)


@pytest.mark.parametrize("write", [mat_7, mat_73])
def test_fields_go_by_their_own_name_where_it_is_unique(path, write):
    t = np.arange(3.0)
    write(path, {"a": {"t": t, "u": 2 * t}, "b": {"t": t[:2], "v": t[:2]}})
    assert xhat.read_table(path, ["U"], time="a.t")["U"].tolist() == [0, 2, 4]
    with pytest.raises(xhat.DiagramError, match=r'"t" may be any of "a\.t", "b\.t"'):
        xhat.read_table(path, ["u"], time="t")
    with pytest.raises(xhat.DiagramError, match=r'"b\.v" has 2 rows, but "a\.t" has 3'):
        xhat.read_table(path, ["v"], time="a.t")


@pytest.mark.parametrize("write", [mat_7, mat_73])
def test_cells_of_text(path, write):
    cells = list if write is mat_73 else lambda items: np.array(items, object)
    stamps = cells(["3/20/2017 1:43:49 AM", "3/20/2017 1:43:50 AM", "3/20/2017 1:44:49 AM"])
    write(path, {"stamp": stamps, "mode": cells(["on", "off", "on"]), "u": np.arange(3.0)})
    found = xhat.read_table(path, ["u"], time="stamp", where={"mode": "on"})
    assert [column.tolist() for column in found.values()] == [[0, 60], [0, 2]]


def test_arrays_of_structs(path):
    kind = [("t", object), ("u", object)]
    rows = np.array([(0.0, 5.0), (1.0, 6.0)], kind)
    runs = np.array([([0.0, 1.0], [1.0, 2.0]), ([0.0, 2.0], [3.0, 4.0])], kind)
    mat_7(path, {"rows": rows, "runs": runs})
    assert xhat.read_table(path, ["rows.u"])["rows.u"].tolist() == [5, 6]
    assert xhat.read_table(path, ["runs(2).u"])["runs(2).u"].tolist() == [3, 4]


@pytest.mark.parametrize("turned", [False, True])
def test_a_lone_matrix_by_numbers_and_elements(path, turned):
    matrix = np.arange(90.0).reshape(30, 3)
    mat_7(path, {"ans": matrix.T if turned else matrix})
    found = xhat.read_table(path, [3, "ans[1]"], time=1)
    close(np.column_stack(list(found.values())), matrix[:, [0, 2, 1]])


def test_a_small_wide_matrix_is_not_turned_in_silence(path):
    npz(path, {"marks": np.ones((3, 5))})
    with pytest.warns(xhat.RunWarning, match="read as 5 rows"):
        xhat.read_table(path, [1])


def test_single_precision_meets_decimals(path):
    npz(path, {"t": np.float32([0, 0.1, 0.2]), "u": np.float32([1, -999.9, 2])})
    found = xhat.read_table(path, ["u"], time="t", missing=-999.9, where={"t": {"at_most": 0.1}})
    close(list(found.values()), [[0, 0.1], [1, np.nan]])


def test_objects_are_never_unpickled(path, tmp_path):
    class Touch:
        def __reduce__(self):
            return Path.touch, (tmp_path / "unpickled",)

    npz(path, {"u": np.arange(2), "meta": np.array([Touch(), Touch()])})
    assert list(xhat.read_table(path)) == ["u"]
    with pytest.raises(xhat.DiagramError, match='"meta" holds Python objects'):
        xhat.read_table(path, ["meta"])
    assert not (tmp_path / "unpickled").exists()


def test_parquet_timestamps_and_nulls(path):
    nanoseconds = 1_700_000_000_123_456_789 + np.array([0, 100_000_000, 300_000_001])
    columns = {
        "at": pa.array(nanoseconds, pa.timestamp("ns", "Europe/Rome")),
        "count": [1, None, 3],
        "on": [True, False, None],
        "price": [decimal.Decimal("0.1"), None, decimal.Decimal("2.3")],
        "site": pa.array(["a", None, "a"]).dictionary_encode(),
        "pose": [{"x": 1.0}, None, {"x": 3.0}],
        "acc": [[1, 2], None, [5, None]],
        "day": [dt.date(2024, 2, 28), dt.date(2024, 3, 1), None],
    }
    pq.write_table(pa.table(columns), path, row_group_size=2)
    found, nan = xhat.read_table(path, time="at"), np.nan
    assert found["at"].tolist() == [0, 0.1, 0.300000001]
    assert found["site"].tolist() == ["a", "", "a"]
    close([found[n] for n in ("count", "on", "price", "x")], [[1, nan, 3], [1, 0, nan], [0.1, nan, 2.3], [1, nan, 3]])  # fmt: skip
    close(found["acc"], [[1, 2], [nan, nan], [5, nan]])
    assert xhat.read_table(path, ["pose.x"], where={"site": "a"})["pose.x"].tolist() == [1, 3]
    with pytest.raises(xhat.DiagramError, match='row 3, column "day": the time is missing'):
        xhat.read_table(path, ["count"], time="day")


def test_hdf5_groups_links_and_units(path):
    with h5py.File(path, "w") as file:
        file["imu/t"], file["imu/site"] = [0, 20], ["a", "b"]
        file["imu/t"].attrs["units"] = "ms"
        file["imu/loop"], file["latest"] = file["imu"], h5py.SoftLink("/imu")
    with pytest.warns(xhat.RunWarning, match="scale = 0.001"):
        found = xhat.read_table(path, [], time="/imu/t", text=["latest.site"])
    assert [column.tolist() for column in found.values()] == [[0, 20], ["a", "b"]]


@pytest.mark.parametrize("name", ["link", "link/u", "soft", "stored", "virtual"])
def test_hdf5_never_reads_another_file(path, tmp_path, name):
    other, raw = str(tmp_path / "other.h5"), tmp_path / "raw.bin"
    hdf5(other, {"u": np.arange(4.0)})
    np.arange(4.0).tofile(raw)
    with h5py.File(path, "w") as file:
        file["link"], file["soft"] = h5py.ExternalLink(other, "/"), h5py.SoftLink("/link")
        file.create_dataset("stored", (4,), "f8", external=[(str(raw), 0, 32)])
        layout = h5py.VirtualLayout((4,), "f8")
        layout[:] = h5py.VirtualSource(other, "u", (4,))
        file.create_virtual_dataset("virtual", layout)
    with pytest.raises(xhat.DiagramError, match="another file"):
        xhat.read_table(path, [name])


@pytest.mark.parametrize("kind", ["mat 7 struct", "mat 7.3", "hdf5", "npz", "parquet"])
def test_the_size_limit_holds_for_what_a_file_unpacks_to(path, monkeypatch, kind):
    monkeypatch.setattr(limits, "DATA_BYTES", 10**6)
    WRITERS[kind](path, {"u": np.zeros(200_000)})
    with pytest.raises(xhat.DiagramError, match="unpacks to over the limit of 1 MB"):
        xhat.read_table(path, ["u"])


@pytest.mark.parametrize("kind", [kind for kind in WRITERS if kind != "csv"])
def test_a_file_that_was_cut_short_is_refused(path, kind):
    WRITERS[kind](path, {"u": np.random.default_rng(0).normal(size=500)})
    path.write_bytes(path.read_bytes()[:-900])
    with pytest.raises(xhat.DiagramError, match=r"log\.dat: it cannot be read as"):
        xhat.read_table(path, ["u"])


@pytest.mark.parametrize(
    ("values", "message"),
    [(np.ones(3) * 1j, "complex"), (np.ones((3, 2, 2)), "3 × 2 × 2"), (np.ones(0), "with values")],
)
def test_arrays_that_are_no_columns(path, values, message):
    npz(path, {"u": values})
    with pytest.raises(xhat.DiagramError, match=message):
        xhat.read_table(path, ["u"])


@pytest.mark.parametrize(
    ("kind", "module", "extra"),
    [("mat 7.3", "h5py", "hdf5"), ("hdf5", "h5py", "hdf5"), ("parquet", "pyarrow.parquet", "parquet")],
)  # fmt: skip
def test_a_missing_library_names_its_extra(path, monkeypatch, kind, module, extra):
    WRITERS[kind](path, {"u": np.ones(3)})
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(xhat.DiagramError, match=re.escape(f'pip install ".[{extra}]"')):
        xhat.read_table(path)


@pytest.mark.parametrize(
    ("stored", "right"),
    [("><f>A3*2</f>", None), ("><f>A3*2</f><v>0</v>", None), ("><f>A3*2</f><v>2</v>", 2), (' t="str"><f>""</f><v></v>', np.nan)],
)  # fmt: skip
def test_a_formula_needs_a_stored_value(path, tmp_path, stored, right):
    book = openpyxl.Workbook()
    for row in (["t", "u"], [0, 5], [1, "=A3*2"]):
        book.active.append(row)
    book.save(tmp_path / "draft.xlsx")
    with zipfile.ZipFile(tmp_path / "draft.xlsx") as draft, zipfile.ZipFile(path, "w") as final:
        for name in draft.namelist():
            text = draft.read(name).decode()
            final.writestr(name, re.sub('<c r="B3".*?</c>', f'<c r="B3"{stored}</c>', text))
    assert xhat.read_table(path, ["t"])["t"].tolist() == [0, 1]
    if right is None:
        with pytest.raises(xhat.DiagramError, match=r'cell B3 of sheet "Sheet".*recalculate'):
            xhat.read_table(path, ["u"])
    else:
        close(xhat.read_table(path, ["u"])["u"], [5, right])


@pytest.mark.parametrize("place", range(0, 56, 4))
def test_each_of_many_like_cells_of_a_mat_file_is_checked(place, tmp_path):
    """The last cell, damaged, must fare as it does alone, where no sound one comes before it."""

    def refused(count):
        stamps = np.array([f"{k:08}" for k in range(count)], object)
        scipy.io.savemat(tmp_path / "log.mat", {"stamps": stamps})
        content = bytearray((tmp_path / "log.mat").read_bytes())
        content[place - 64] ^= 0x4A
        try:
            checked(bytes(content))
        except (ValueError, xhat.DiagramError):
            return True
        return False

    assert refused(9) == refused(1)
    assert refused(9) or place not in (0, 4, 48, 52)  # the tags of the cell and of its text


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("name", ["when", "time_stamp"])
@pytest.mark.parametrize("nested", [False, True])
def test_a_text_for_each_row_is_read_only_if_it_is_wanted(nested, name, packed, tmp_path):
    stamps = np.array([f"2020-03-01 00:{k // 60:02}:{k % 60:02}" for k in range(1500)], object)
    table = {"a": np.arange(1500.0), name: stamps[:, None], "b": np.ones(1500, np.uint8)}
    path = tmp_path / "log.mat"
    scipy.io.savemat(path, {"log": table} if nested else table, do_compression=packed)
    skimmed = scipy.io.loadmat(io.BytesIO(checked(path.read_bytes(), hiding=True)))
    assert (skimmed["log"][name].item() if nested else skimmed[name]).dtype == np.uint8
    found = xhat.read_table(path, ["a", name, "b"], text=[name])
    assert [found[key].tolist() for key in table] == [v.ravel().tolist() for v in table.values()]
