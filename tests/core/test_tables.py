"""Logs as people really save them."""

import datetime as dt

import numpy as np
import openpyxl
import pytest

import xhat
import xhat_blocks as b
from support import close, diagram

LOGS = [
    "time,flow\n14 Mar 2024 10:00:00,1.5\n14 Mar 2024 10:00:01,#DIV/0!\n14 Mar 2024 10:00:03,1200.25",
    "time,flow\n0,1.5\n1,\n3,1200.25\n",
    "A title, with a comma\n# exported\n\n Time ; FLOW \n0;1,5\n\n1;\n;\n3;1.200,25\n",
    "sep=;\r\ntime;note;flow (m³/s)\r\ns;;m³/s\r\n0;a;1,5\r\n1;;NaN\r\n3;é;1 200,25",
    '"time","flow"\n"0","1,5"\n"1","n/a"\n"3","1200,25"\n',
    'time,flow,\r0,1.5,\r1\r3,"1,200.25",\r',
    "# time\tflow\n2024-02-28T23:59:59+01:00\t1.5\n2024-02-28 23:00:00Z\t\n2024-02-28T23:00:02Z\t1200.25\n",
    "time   flow\n 10:59:59  1.5\n 11:00:00  nan\n 11:00:02  1.20025e3\n",
    "time|flow\n31/01/2024 11:59:59 PM|1.5\n01/02/2024 12:00:00 AM|\n01/02/2024 12:00:02 AM|1200.25\n",
    "time,flow\n1700000000.1,1.5\n1700000001.1,\n1700000003.1,1200.25\n",
]


def replay(path, until=3, every=1, **options):
    block = b.DataFile(path=path, time="time", columns=["flow"], **options)
    return xhat.simulate(diagram(log=block), until, every=every, record="log")["log"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("text", LOGS)
def test_text_logs(tmp_path, text, encoding):
    (tmp_path / "log.csv").write_bytes(text.encode(encoding))
    close(replay(tmp_path / "log.csv"), [1.5, np.nan, np.nan, 1200.25])


def test_workbooks(tmp_path):
    book, start = openpyxl.Workbook(), dt.datetime(2024, 1, 1)
    book.active.append(["Notes only"])
    sheet = book.create_sheet("data")
    for row in (["Rig 4"], [], [None, "Time ", "Flow"]):
        sheet.append(row)
    for seconds, flow in ((0, 1.5), (1, None), (3, "1200.25")):
        sheet.append([None, start + dt.timedelta(seconds=seconds), flow])
    book.save(tmp_path / "log.xlsx")
    close(replay(tmp_path / "log.xlsx"), [1.5, np.nan, np.nan, 1200.25])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,flow\n0,1\n2,1\n\n1,1\n", "row 5.*backwards"),
        ("time\tflow\n0\t1,234\n1\t2,345\n", "row 2.*decimals or thousands"),
        ("time,flow\n01/02/2024,1\n02/03/2024,1\n", "row 3.*day first or month first"),
        ("time,flow\n0,1,5\n", "row 2 has more cells"),
        ("time;flow\n0;1,5\n1;2.5\n", 'row 3.*"2.5" is not a number with ","'),
        ("time,flow\n0,1\n1,oops\n", 'row 3, column "flow": "oops" is not a number'),
        ("time,flow\n0,1\n,2\n", "row 3.*time is missing"),
        ("time,flow\n#REF!,1\n1,2\n", "row 2.*#REF!"),
        ("time,flaw\n0,1\n", 'no column "flow". Did you mean "flaw"'),
        ("time,flow,Flow \n0,1,2\n1,2,3".replace(",flow", ",FLOW"), "columns 2 and 3"),
        ("time,flow\n", "no rows"),
        ("", "no rows"),
    ],
)
def test_doubtful_logs_are_refused(tmp_path, text, message):
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(xhat.DiagramError, match=f'block "log": log.csv: .*{message}'):
        replay(tmp_path / "log.csv")


def test_between_and_after(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("time,flow\n5,0\n6,2\n7,\n8,4\n")
    close(replay(path, 4, 0.5, between="linear"), [0, 1, 2, 2.5, 3, 3.5, 4, 4, 4])
    close(replay(path, 4, after="missing"), [0, 2, np.nan, 4, np.nan])
    close(replay(path, 9, after="stop"), [0, 2, np.nan, 4])
    close(replay(path, origin=4, scale=2), [np.nan, np.nan, 0, 0])


def test_rows_are_hit_exactly_and_an_edited_file_is_read_again(tmp_path):
    path, rng = tmp_path / "log.csv", np.random.default_rng(0)
    d = diagram(
        "log -> x",
        log=b.DataFile(path=path, time="t", columns=["u"], between="linear"),
        x=b.Integrator(),
    )
    for rows in (2000, 50):
        t, u = np.append(0, np.sort(rng.uniform(0, 9, rows))), rng.normal(size=rows + 1)
        np.savetxt(path, np.column_stack([t, u]), delimiter=",", header="t,u")
        close(xhat.simulate(d, t[-1], record="x")["x"][-1], np.trapezoid(u, t), atol=1e-11)


def test_summed_times_still_meet_their_ticks(tmp_path):
    np.savetxt(
        tmp_path / "log.csv",
        np.column_stack([np.cumsum(np.full(5000, 0.01)), np.arange(5000)]),
        header="t u",
    )
    log = b.DataFile(path=tmp_path / "log.csv", time="t", columns=["u"])
    result = xhat.simulate(
        diagram("log -> hold", log=log, hold=b.ZeroOrderHold(period=0.01)), 49.99, record="hold"
    )
    close(result["hold"], np.arange(5000))


def test_points_between_semicolons_are_not_guessed(tmp_path):
    file = tmp_path / "log.csv"
    file.write_text("t;flow\n0;1.120\n1;963\n")
    with pytest.raises(xhat.DiagramError, match=r'row 2: the point in "1\.120"'):
        xhat.read_table(file, ["flow"])
    assert xhat.read_table(file, ["flow"], decimal=",")["flow"].tolist() == [1120, 963]
    file.write_text("t;flow\n0.000;1.120\n1.000;2.500\n")
    assert xhat.read_table(file, ["flow"])["flow"].tolist() == [1.12, 2.5]
