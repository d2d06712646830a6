"""The shapes of published logs: their headers, their times, and several series in one file."""

import datetime as dt

import numpy as np
import openpyxl
import pytest
from scipy.io import loadmat

import xhat
import xhat_blocks as b
from support import SHARED, close, diagram, needs_shared
from xhat.cli.main import main

NAN = np.nan


@pytest.fixture
def log(tmp_path):
    def written(text):
        (tmp_path / "log.csv").write_text(text, encoding="utf-8")
        return tmp_path / "log.csv"

    return written


def rows(path, **options):
    """A log as a matrix: the times, then every port."""
    times, ports = b.DataFile(path=path, **options)._rows
    return np.column_stack([times, *ports]).tolist()


@needs_shared
@pytest.mark.parametrize(
    ("file", "options", "right"),
    [
        ("no-time.csv", {"period": 2, "columns": ["level"]}, [[0, 4], [2, 4.25], [4, 4.75]]),
        ("two-headers.csv", {"time": "Time", "columns": ["Torque Y"]}, [[0, 5], [0.1, 15]]),
        ("two-headers.csv", {"time": "Time", "columns": ["Torque"]}, [[0, 4, 5, 6], [0.1, 14, 15, 16]]),
        ("two-headers.csv", {"time": 1, "columns": [3]}, [[0, 2], [0.1, 12]]),
        ("comment-header.dat", {"time": "Time", "columns": ["shaft speed", "load"]}, [[0, 7.5, 0.25], [0.5, 8, 0.5]]),
        ("date-and-time.csv", {"time": ["Date", "Time"], "columns": ["CO"], "missing": [-200]}, [[0, 2.5], [3600, NAN], [7200, 1.5]]),
        ("long-form.csv", {"time": "reading", "columns": ["humidity"], "where": {"probe": 2}}, [[0, 50.5], [1, 51], [2, 51.5]]),
        ("milliseconds.csv", {"time": "t (ms)", "columns": ["speed"], "scale": 1}, [[0, 0], [250, 30], [500, 55]]),
        ("milliseconds.csv", {"time": "t", "columns": ["speed"], "scale": 0.001}, [[0, 0], [0.25, 30], [0.5, 55]]),
    ],
)  # fmt: skip
def test_published_shapes(file, options, right):
    close(rows(SHARED / "cases/logs" / file, **options), right)


@needs_shared
def test_published_shapes_that_need_an_option_say_which():
    folder = SHARED / "cases/logs"
    with pytest.warns(xhat.RunWarning, match=r'share a time.*time = \["Date", "Time"\]'):
        rows(folder / "date-and-time.csv", time="Date", columns=["CO"])
    with pytest.warns(xhat.RunWarning, match="scale = 0.001"):
        assert rows(folder / "milliseconds.csv", time="t (ms)", columns=["speed"])[1] == [250, 30]
    with pytest.raises(xhat.DiagramError, match=r"row 5.*backwards.*where = \{probe = 1\}"):
        rows(folder / "long-form.csv", time="reading", columns=["humidity"])


@needs_shared
@pytest.mark.parametrize(
    ("file", "columns"),
    [
        ("Odometry", ["forward velocity", "angular velocity"]),
        ("Measurement", ["Subject #", "range", "bearing"]),
        ("Measurement", [2, 3, 4]),
        ("Groundtruth", ["x", "y", "orientation"]),
    ],
)
def test_the_robot_logs_land_on_their_decimals(file, columns):
    path = SHARED / f"data/mrclam/Robot5_{file}.dat"
    right = np.loadtxt(path)
    right[:, 0] = (np.rint(right[:, 0] * 1000) - 1248444190_000) / 1000
    time = "Time" if isinstance(columns[0], str) else 1
    close(rows(path, time=time, columns=columns, origin=1248444190), right)
    close(rows(path, time=time, columns=columns[-1:], origin=1248444190), right[:, [0, -1]])


@needs_shared
def test_the_battery_the_tanks_and_the_motes():
    path = SHARED / "data/battery/US06.mat"
    saved = loadmat(path, simplify_cells=True)["meas"]
    right = np.column_stack([saved[name] for name in ("Time", "Voltage", "Current")])
    close(rows(path, time="Time", columns=["Voltage", "meas.Current"]), right)
    path = SHARED / "data/tanks/dataBenchmark.csv"
    right = np.loadtxt(path, delimiter=",", skiprows=1, usecols=[0, 2])
    close(rows(path, period=4, columns=["uEst", "yEst"]), np.c_[4 * np.arange(1024), right])
    path = SHARED / "data/motes/singlehop_indoor_moteid1_data.txt"
    right = np.loadtxt(path, skiprows=1)
    found = rows(path, time="Reading#", scale=5, columns=["Humidity", "Label"])
    close(found, np.c_[5 * (right[:, 0] - 1), right[:, [2, 4]]])
    landmarks = xhat.read_table(SHARED / "data/mrclam/Landmark_Groundtruth.dat")
    assert list(landmarks) == ["Subject #", "x [m]", "y [m]", "x std-dev [m]", "y std-dev [m]"]


@pytest.mark.parametrize("gap", [" ", "   ", "\t", " \t ", ",", ";"])
@pytest.mark.parametrize(
    "header",
    [
        "# Rig 3, run 12\n# time [s]    shaft speed [rad/s]    load[N m] ",
        "% time (s) shaft speed (rad/s) load (N m)\n% a note",
        "// time\tshaft speed\tload",
        "# Columns: time, shaft speed, load\n#",
        '#time "shaft speed" load',
        "## time shaft_speed load\n## s rad/s Nm",
        "# time and load of a shaft, speed too\n#  time  shaft speed  load\n# -----------",
    ],
)
def test_a_header_in_a_comment(log, header, gap):
    path = log(f"{header}\n" + "1 7.5 0.25\n2 8 0.5\n".replace(" ", gap))
    right = [[0, 7.5, 0.25], [1, 8, 0.5]]
    assert rows(path, time="time", columns=["shaft speed", "load"]) == right
    assert rows(path, time=1, columns=[2, 3]) == right


@pytest.mark.parametrize(
    "header",
    [
        "t a b", "t\t\ta\t\tb", "t [s] a [m] b [m]", "t (s)   a (m s)   b", "Rig four\nt a b\ns m m",
        "t,a,b", "rate\t100\tHz\nt\ta\tb",
    ],
)  # fmt: skip
@pytest.mark.parametrize("gap", ["\t", "  "])
def test_a_header_that_is_parted_unlike_its_rows(log, header, gap):
    path = log(f"{header}\n" + "1 2 3\n2 4 5\n".replace(" ", gap))
    assert rows(path, time="t", columns=["a", "b"]) == [[0, 2, 3], [1, 4, 5]]
    assert rows(path, time=1, columns=[2, "3"]) == [[0, 2, 3], [1, 4, 5]]


GROUPED = [
    "Time,Force,,Torque,\n,X,Y,X,Y",
    "Time,Force,,Torque\ns,X,Y,X,Y",
    ",Force,,Torque,\nTime,X,Y,X,Y",
    "Time,Force,Force,Torque,Torque\n,X,Y,X,Y",
    "Rig 4\nTime (s),Force (N),,Torque (Nm),\n,X,Y,X,Y",
    "Time,Force,,Torque,\n,X [N],Y [N],X [Nm],Y [Nm]",
    ",Force,,Torque,\nTime,X,Y,X,Y\ns,N,N,Nm,Nm",
    "# Time,Force,,Torque,\n# ,X,Y,X,Y",
]


@pytest.mark.parametrize("kind", [",", "\t", "xlsx"])
@pytest.mark.parametrize("header", GROUPED)
def test_two_header_rows(log, header, kind):
    text = f"{header}\n0,1,2,3,4\n1,5,6,7,8\n"
    path = log(text.replace(",", kind))
    if kind == "xlsx":
        book = openpyxl.Workbook()
        for line in text.splitlines():
            book.active.append([int(c) if c.isdigit() else c or None for c in line.split(",")])
        book.save(path)
    assert rows(path, time="Time", columns=["Torque Y"]) == [[0, 4], [1, 8]]
    assert rows(path, period=1, columns=["force_x"]) == [[0, 1], [1, 5]]
    assert xhat.read_table(path, ["Torque"])["Torque"].tolist() == [[3, 4], [7, 8]]
    assert [v.tolist() for v in xhat.read_table(path).values()] == [[0, 1], [1, 5], [2, 6], [3, 7], [4, 8]]  # fmt: skip
    with pytest.raises(xhat.DiagramError, match=r'both named "Y": say "Force Y.*"Torque Y'):
        rows(path, time="Time", columns=["Y"])


@pytest.mark.parametrize(
    ("text", "time"),
    [
        ("d,c,u\n2021-03-27,23:30:00,1\n2021-03-28,00:30:00.5,2", ["d", "c"]),
        ("d,c,u\n2021-03-27,23:30:00,1\n2021-03-28,00:30:00.5,2", ["c", "d"]),
        ("d c u\n3/27/2021 23:30 1\n3/28/2021 0:30:00.5 2", [1, 2]),
        ("d,c,u\n27-Mar-2021,11:30:00 PM,1\n28-Mar-2021,12:30:00.5 AM,2", ["d", "c"]),
        ("d;c;u\n10.03.21;23.30.00;1\n11.03.21;00.30.00,5;2", ["d", "c"]),
        ("d;c;u\n10.03.2021;10.11.12;1\n10.03.2021;11.11.12,5;2", ["c", "d"]),
        ("d,c,u\n20210327,23:30:00,1\n20210328,00:30:00.5,2", ["d", "c"]),
        ("Date,c,u\n44282,23:30:00,1\n44283,00:30:00.5,2", ["Date", "c"]),
        ("d;u\n27/03/2021 23.30.00;1\n28/03/2021 00.30.00,5;2", "d"),
        ("c;u\n22.30.00;1\n23.30.00,5;2", "c"),
        ("d,c,ms,u\n2021-03-27,23:30:00,250,1\n2021-03-28,00:30:00,750,2", ["d", "c", "ms"]),
        ("Y,M,D,h,m,s,u\n2020,12,31,23,30,0,1\n2021,1,1,0,30,0.5,2", list("YMDhms")),
        ("day,month,year,hour,sec,u\n31,12,2020,23,0,1\n1,1,2021,0,0.5,2", [1, 2, 3, 4, 5]),
        ("stamp.sec,stamp.nanosec,u\n1700000000,600000000,1\n1700003601,100000000,2", [1, 2]),
    ],
)
def test_a_time_in_several_columns(log, text, time):
    assert rows(log(text), time=time, columns=["u"]) == [[0, 1], [3600.5, 2]]


def test_a_date_and_a_clock_in_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Date", "Time", "u"])
    book.active.append([dt.date(2021, 3, 27), dt.time(23), 1])
    book.active.append([dt.date(2021, 3, 28), dt.time(1), 2])
    book.save(tmp_path / "a.xlsx")
    assert rows(tmp_path / "a.xlsx", time=["Date", "Time"], columns=["u"]) == [[0, 1], [7200, 2]]


def test_dates_says_whether_the_day_comes_first(log):
    path = log("d,c,u\n10/03/2004,23:00,1\n11/03/2004,00:00,2\n")
    with pytest.raises(xhat.DiagramError, match='dates = "dmy" or "mdy"'):
        rows(path, time=["d", "c"], columns=["u"])
    assert rows(path, time=["d", "c"], columns=["u"], dates="dmy")[1][0] == 3600
    assert rows(path, time=["d", "c"], columns=["u"], dates="mdy")[1][0] == 30 * 86400 + 3600


def test_nanoseconds_since_1970_keep_every_digit(log):
    path = log("t,u\n1700000000123456789,1\n1700000000123456790,2\n")
    assert rows(path, time="t", columns=["u"]) == [[0, 1], [1, 2]]


@pytest.mark.parametrize(
    ("header", "scale"),
    [
        ("t [ms],u", "0.001"), ("t (µs),u", "1e-06"), ("time_ns,u", "1e-09"), ("t/ms,u", "0.001"),
        ("timeMs,u", "0.001"), ("millis,u", "0.001"), ("t,u\nms,V", "0.001"), ("t,u\n[min],[V]", "60"),
        ("t (h),u", "3600"), ("# t [msec]  u [V]", "0.001"),
    ],
)  # fmt: skip
def test_a_unit_of_time_suggests_scale(log, header, scale):
    path = log(f"{header}\n0,1\n5,2\n")
    with pytest.warns(xhat.RunWarning, match=f"log.csv: .*scale = {scale} for"):
        assert xhat.read_table(path, [2], time=1)[1].tolist() == [0, 5]
    assert rows(path, time=1, columns=[2], scale=1) == [[0, 1], [5, 2]]


LONG = "t,site,probe,u\n0,north,1,10\n0,south,2,20\n1,north,1,-11\n1,south,2,21\n2,north,1,12\n2,south,2,22\n"


@pytest.mark.parametrize(
    ("where", "right"),
    [
        ({"probe": 2}, [20, 21, 22]),
        ({"Probe": "2"}, [20, 21, 22]),
        ({"3": 2.0}, [20, 21, 22]),
        ({"site": "north"}, [10, -11, 12]),
        ({"site": ["west", "south"]}, [20, 21, 22]),
        ({"probe": 1, "u": {"above": 10}}, [12]),
        ({"u": {"at_least": -11, "below": 12}}, [10, -11]),
    ],
)
def test_where(log, where, right):
    assert xhat.read_table(log(LONG), ["u"], time="t", where=where)["u"].tolist() == right


def test_period_counts_the_rows_of_a_series_and_a_range_leaves_gaps(log):
    where = {"u": {"above": 0}, "probe": 1}
    assert rows(log(LONG), period=5, columns=["u"], where=where) == [[0, 10], [10, 12]]
    close(
        rows(log("u\n1\nnan\n# a note\n3\n"), period=1, columns=["u"]), [[0, 1], [1, NAN], [2, 3]]
    )
    assert rows(log("u\n\n1\n\n2\n\n3\n\n"), period=1, columns=["u"])[-1] == [2, 3]


def test_rows_that_share_a_time_are_doubted_only_where_a_column_tells_them_apart(log):
    with pytest.warns(xhat.RunWarning, match=r'6 of 6 rows share.*where = \{site = "north"\}'):
        rows(log(LONG), time="t", columns=["u"])
    assert len(rows(log(LONG), time="t", columns=["probe", "u"])) == 6
    sightings = "t,mark,u\n0,1,.1\n0,2,.2\n1,3,.3\n1,4,.4\n2,1,.5\n2,3,.6\n3,2,.7\n3,4,.8\n"
    assert len(rows(log(sightings), time="t", columns=["u"])) == 8
    with pytest.warns(xhat.RunWarning, match="dates alone"):
        rows(log("d,u\n2021-03-27,1\n2021-03-27,2\n2021-03-28,3\n"), time="d", columns=["u"])


def test_markers_for_a_missing_value(log):
    path = log("t;u\n-1;-999,90\n0;ERR\n1;-1\n2;4,5\n")
    right = [[0, NAN], [1, NAN], [2, NAN], [3, 4.5]]
    close(rows(path, time="t", columns=["u"], missing=[-999.9, "ERR", -1]), right)
    close(rows(path, time="t", columns=["u"], missing=["-999.9", "ERR", "-1"]), right)
    close(
        rows(log("a,b\nERR,ERR\n1,2\n"), period=1, columns=["a"], missing="ERR"), [[0, NAN], [1, 1]]
    )


def test_a_row_of_data_is_not_taken_for_the_columns_numbers(log):
    path = log("1,2,3\n4,5,6\n")
    assert rows(path, time="1", columns=["2"]) == [[0, 2], [3, 5]]
    path = log("t,2,1\n4,5,6\n")
    assert xhat.read_table(path, ["1"])["1"].tolist() == [6]
    assert xhat.read_table(path, [1])[1].tolist() == [4]


@pytest.mark.parametrize(
    ("text", "first"),
    [
        ("a,b,c\nn/a,n/a,n/a\n1,2,3\n4,5,6", NAN),
        ("NaN NaN NaN\n1 2 3\n4 5 6", NAN),
        ("7,8\n1,2,3\n4,5,6", 8),
        ("7,8,9,\n1,2,3\n4,5,6", 8),
        ("```\na,b,c\n7,－８．５,9\n1,2,3\n4,5,6\n```", -8.5),
    ],
)
def test_an_odd_first_row_still_counts(log, text, first):
    close(rows(log(text), period=1, columns=[2]), [[0, first], [1, 2], [2, 5]])


def test_words_and_marks_are_not_taken_for_more_of_a_header(log):
    links = xhat.read_table(log("from,to\nA,B\n1,2\n"), text=["from", "to"])
    assert links["from"].tolist() == ["A", "1"]
    assert xhat.read_table(log("# level\n-1,95\n"), ["level"])["level"].tolist() == [-1.95]
    assert xhat.read_table(log("# water level\n-1,95\n"), [1])[1].tolist() == [-1.95]
    assert list(xhat.read_table(log("Rig 4,,\n# a note\na,b,c\n1,2,3\n"), text=["a"])) == list(
        "abc"
    )
    assert xhat.read_table(log("# level\n1 7\n2 8\n"), ["level"])["level"].tolist() == [7, 8]


def test_vectors(log):
    block = b.DataFile(
        path=log("t,r,a\n1,2,3\n2,4,5\n"), time="t", columns=["t", ["a", "r"]], vectors={"y": ["r", 3], "one": ["r"]}
    )  # fmt: skip
    assert block.outputs == ("t", "a_r", "y", "one")
    found = [port.tolist() for port in block._rows.ports]
    assert found == [[1, 2], [[3, 2], [5, 4]], [[2, 3], [4, 5]], [[2], [4]]]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (LONG, {}, "either time.*or period"),
        (LONG, {"time": "t", "period": 1}, "either time.*or period"),
        (LONG, {"time": 0}, "numbers from 1, not 0"),
        (LONG, {"time": 5}, "no column 5, only 4 columns"),
        (LONG, {"time": ["t", "probe"]}, '"t" cannot be part of a time'),
        (LONG, {"time": "t", "where": {"probe": 3}}, '"probe" = 3. That column holds 1, 2'),
        (LONG, {"time": "t", "where": {"u": "< 3"}}, "A range is written"),
        (LONG, {"time": "t", "where": {"u": {"belo": 3}}}, 'Did you mean "below"'),
        (LONG, {"time": "t", "where": {"prob": 1}}, 'Did you mean "probe"'),
        ("u\n1\n\n3\n4\n", {"period": 1}, "row 3 is empty"),
        ("t,u\n0,ERR\n", {"time": "t"}, r'row 2.*missing = \["ERR"\]'),
        ("d,c,u\n2021-03-27,23:00,1\n2021-03-28,01:00,2", {"time": "c"}, r'time = \["d", "c"\]'),
        ("d,c,u\n2021-03-27,23:00,1\n2021-03-28,,2", {"time": ["d", "c"]}, 'row 3, column "c".*missing'),
        ("# t shaft speed u\n0 1 2\n", {"time": "t"}, "give the(ir| columns') numbers"),
    ],
)  # fmt: skip
def test_refusals_name_the_way_out(log, text, options, message):
    with pytest.raises(xhat.DiagramError, match=message):
        rows(log(text), columns=["u"], **options)


def test_the_options_survive_a_file_and_names_stay_text(log, tmp_path):
    log("d,c,=k,@u,v\n2021-03-27,23:00,=a,1,-9\n2021-03-27,23:01,b,2,3\n")
    options = {
        "time": ["d", 2], "columns": ["@u", 5], "vectors": {"y": ["@u", "v"]}, "missing": [-9, "@"],
        "where": {"=k": "=a", "@u": {"below": 2}},
    }  # fmt: skip
    made = diagram(log=b.DataFile(path=tmp_path / "log.csv", **options))
    xhat.save(made, tmp_path / "a.toml")
    again = xhat.load(tmp_path / "a.toml")
    assert again["log"] == made["log"]
    close(np.column_stack(again["log"]._rows.ports), [[1, NAN, 1, NAN]])


@pytest.mark.parametrize(
    ("address", "typed", "value"),
    [
        ("time", "Time, total", "Time, total"), ("time", "[s]", "[s]"), ("time", "inf", "inf"),
        ("time", "=t", "=t"), ("time", "2", 2), ("time", '["Date", "Time"]', ["Date", "Time"]),
        ("time", "[Date, Time]", ["Date", "Time"]), ("columns", "2", (2,)), ("columns", "a, b", ("a", "b")),
        ("missing", "-200", (-200,)), ("where.site", "north", "north"), ("where.u", "{below = 0}", {"below": 0}),
    ],
)  # fmt: skip
def test_typed_values(address, typed, value):
    d = diagram(log=b.DataFile(path="log.csv", time="t", columns=["u"]))
    d.set(f"log.{address}", typed, text=True)
    assert d.get(f"log.{address}") == value


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--time ms --scale 0.001", {"time": "ms", "scale": 0.001}),
        ("--time 1 --time 2", {"time": [1, 2]}),
        ("--period 1", {"period": 1}),
    ],
)
def test_a_fit_reads_as_a_log_does(log, tmp_path, flags, options):
    lines = [
        f"2021-03-27;10:00:0{t};{1000 * t};{probe};{'-99' if t == 2 else f'{1.5 * probe * t:.3f}'}"
        for probe in (1, 2)
        for t in range(6)
    ]
    lines[-1] = lines[-1].replace("15.000", "99.000")
    path = log("\n".join(["d;c;ms;probe;y", *lines]).replace(".", ","))
    d = diagram("now -> k", now=b.Time(), k=b.Gain(gain=1))
    where = {"probe": 2, "ms": {"at_most": 4000}}
    fit = xhat.fit(d, path, {"k": 5}, "k.gain", where=where, missing=-99, decimal=",", **options)
    close(fit.values["k.gain"], 3, rtol=1e-8)
    xhat.save(d, tmp_path / "d.toml")
    words = f"--match k=5 --free k.gain --where probe=2 ms<=4000 d=2021-03-27 --missing -99 --decimal , {flags}"
    files = [str(tmp_path / "d.toml"), "--data", str(path), "--out", str(tmp_path / "fit.toml")]
    assert main(["fit", *files, *words.split()]) == 0
    close(xhat.load(tmp_path / "fit.toml").get("k.gain"), 3, rtol=1e-8)


def test_a_run_may_pick_other_rows(log):
    block = b.DataFile(path=log(LONG), time="t", columns=["u"], where={"probe": 1})
    simulation = xhat.Simulation(diagram(log=block))
    result = simulation.run(2, every=1, record=["log"], set={"log.where.probe": 2})
    assert result["log"].tolist() == [20, 21, 22]


def test_a_fit_picks_rows_from_columns_in_memory():
    d = diagram("now -> k", now=b.Time(), k=b.Gain(gain=1))
    data = {"id": list("abababab"), "y": [9, 0, 9, 6, 9, -1, 9, 18]}
    fit = xhat.fit(d, data, {"k": "y"}, "k.gain", period=2, where={"id": "b"}, missing=[-1])
    close(fit.values["k.gain"], 3, rtol=1e-8)
