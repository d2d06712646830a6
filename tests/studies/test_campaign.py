import csv
import html
import math
import re
import shlex

import numpy as np
import pytest

import xhat
import xhat_blocks as b
from support import close, diagram
from xhat.cli.main import main
from xhat.compiler import calling
from xhat.model import registry


class Echo(xhat.Block):
    """Believes its reading to within 0.5, and raises an alarm above 3.2 and in two glitches."""

    inputs = ("y",)
    outputs = ("estimate", "lower", "upper", "alarm")

    def output(self, t, x, y):
        glitch = ((t >= 0.5) & (t < 2.5)) | ((t >= 3.5) & (t < 4.5))
        return y, y - 0.5, y + 0.5, np.where((y > 3.2) | glitch, 1.0, 0.0)


def tiny(until=19, every=1, **more):
    """The truth is 2 and is read exactly, so a fault of size 1 is off by 2."""
    d = diagram(
        "level -> gauge -> echo; level -> scope.truth", level=b.Constant(value=2),
        gauge=b.Gain(gain=1), echo=Echo(), scope=b.Scope(inputs=["truth"]), **more,
    )  # fmt: skip
    d.run = {"until": until, "every": every}
    return d


def tried(d, kind, size=1.0, **options):
    usual = {"kinds": [kind], "sizes": [size], "onsets": [10], "duration": 4, "seeds": 1}
    return xhat.campaign(d, **usual | options)


def scores(found):
    names = ("error", "recovery", "detection", "false_alarms", "bounds_broken")
    return [found.columns[name].item() for name in names]


# Of the ten samples from t = 10 on, the fault covers 10, 11, 12 and 13.
@pytest.mark.parametrize(
    ("kind", "size", "expected"),
    [
        ("Bias", 1.0, [math.sqrt(4 * 2**2 / 10), 4, 0, 2, 0.4]),
        ("Bias", 0.1, [math.sqrt(4 * 0.2**2 / 10), 4, math.inf, 2, 0]),
        ("Drift", 1.0, [math.sqrt((0.5**2 + 1 + 1.5**2) / 10), 4, 3, 2, 0.2]),
        ("Calibration", 0.5, [math.sqrt(4 / 10), 4, math.inf, 2, 0.4]),
        ("LossOfEffectiveness", 0.75, [math.sqrt(4 * 1.5**2 / 10), 4, math.inf, 2, 0.4]),
        ("Freezing", 1.0, [0, 0, math.inf, 2, 0]),
        ("Dropout", 1.0, [math.inf, 4, math.inf, 2, 0.4]),
    ],
)
def test_scores_worked_out_by_hand(kind, size, expected):
    close(scores(tried(tiny(), kind, size)), expected, atol=1e-12)


def test_outliers_hit_one_reading_in_ten_on_any_time_scale():
    d = tiny(until=0.02, every=1e-4)
    found = tried(d, "Outliers", onsets=[0.01], duration=0.01, seeds=20)
    hit = found.columns["bounds_broken"]
    close(found.columns["error"], 2 * np.sqrt(hit), atol=1e-12)
    close(hit.mean(), 0.1, atol=3 * math.sqrt(0.1 * 0.9 / 2000))
    assert hit.max() < 0.3


def test_a_fault_that_outlasts_the_run_is_never_recovered_from():
    found = tried(tiny(), "Bias", duration=50)
    assert scores(found) == [2, math.inf, 0, 2, 1]
    assert re.search(r"never recovers +100%", str(found))


def test_a_sample_a_rounding_error_before_the_onset_is_at_the_onset():
    assert 18 * 0.3 < 5.4
    found = tried(tiny(until=6, every=0.3), "Bias", onsets=[5.4])
    assert scores(found) == [2, math.inf, 0, 2, 1]


def test_each_element_is_a_sensor_with_its_own_scale():
    d = diagram(
        "level -> gauge -> hold.y; level -> scope.truth", level=b.Constant(value=[3, 4]),
        gauge=b.Gain(gain=1), hold=b.Equations(inputs=["y"], outputs={"estimate": "y"}),
        scope=b.Scope(inputs=["truth"]),
    )  # fmt: skip
    d.run = {"until": 19, "every": 1}
    found = tried(d, "Bias").columns
    assert found["sensor"].tolist() == ["gauge[0]", "gauge[1]"]
    close(found["error"], np.array([3, 4]) * math.sqrt(0.4 / 2), atol=1e-12)


def test_the_estimator_is_traced_once_for_all_kinds_of_fault(monkeypatch):
    traced, call = [], calling.call

    def noting(block, method, *args):
        traced.append((xhat.describe(block).name, method))
        return call(block, method, *args)

    monkeypatch.setattr(calling, "call", noting)
    tried(tiny(), "Bias")
    alone, traced[:] = traced.count(("Echo", "output")), []
    found = tried(tiny(), None, kinds=["Bias", "Drift", "Calibration"]).columns
    assert traced.count(("Echo", "output")) == alone
    close(found["error"], np.sqrt([1.6, 0.35, 1.6]), atol=1e-12)


def test_a_wire_spelt_in_two_ways_is_one_sensor():
    d = tiny(twin=Echo())
    d.connect("gauge.out", "twin")
    assert tried(d, "Bias").columns["case"].tolist() == [0, 0]


@pytest.mark.filterwarnings("ignore:.*no longer guaranteed")
def test_the_reports_commands_replay_the_worst_traces(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = "campaign estimator-shootout --set noise=0.03 --kind Outliers --sensor gauges[1]"
    assert main([*words.split(), "--size", "1", "--seeds", "2", "--plot", "map.png"]) == 0
    d = xhat.load("estimator-shootout")
    d.set("noise", 0.03)
    found = xhat.campaign(
        d, kinds=["Outliers"], sensors=["gauges[1]"], sizes=[1], seeds=2, workers=1
    )
    commands = re.findall("<pre>(.*?)</pre>", (tmp_path / "campaign.html").read_text())

    names = ("kalman", "interval", "reconciliator", "robust")
    for name, command, trace in zip(names, commands, found.worst, strict=True):
        program, *arguments = shlex.split(html.unescape(command))
        assert program == "xhat" and main([*arguments, "--out", "again.npz"]) == 0
        with np.load("again.npz") as again:
            scored = [f"{name}.{port}" for port in ("estimate", "lower", "upper")]
            outputs = [again[signal][:, :2] for signal in scored if signal in again]
            close(again["tanks"], trace.truth)
        close(np.mean(outputs, axis=0), trace.estimate)
        miss = (trace.estimate - trace.truth)[trace.t >= trace.window[0]]
        errors = found.columns["error"][found.columns["estimator"] == name]
        close(np.sqrt(np.mean(miss**2)), errors.max(), rtol=1e-12)
    assert (tmp_path / "replay.png").exists() and (tmp_path / "map.png").exists()


class Judge(xhat.Block):
    """Names each reading that is above `limit`, but counts them from the end if `backwards`."""

    limit: float = 3.0
    backwards: bool = False

    inputs = ("y",)
    outputs = ("faulty",)

    def output(self, t, x, y):
        return np.where((y[::-1] if self.backwards else y) > self.limit, 1.0, 0.0)


def test_a_verdict_is_right_wrong_or_none():
    judges = {"right": Judge(), "wrong": Judge(backwards=True), "none": Judge(limit=9)}
    d = tiny(other=b.Constant(value=1), both=b.Mux(), **judges)
    d.connect("other", "both.in1")
    d.connect("gauge", "both.in2")
    d.connect("both", *judges)
    found = tried(d, "Bias", sensors=["gauge"])
    verdicts = dict(zip(found.columns["estimator"], found.columns["verdict"], strict=True))
    assert verdicts == {"echo": ""} | {name: name for name in judges}
    assert re.search(r"wrong sensor +– +0% +100% +0%", str(found))


def test_a_model_error_puts_the_models_off_and_the_replay_says_how(tmp_path, monkeypatch):
    plant = b.StateSpace(A=-1, B=2)
    d = diagram(
        "u -> plant -> y -> kf.y; u -> kf.u; plant -> scope.truth", u=b.Constant(value=1), plant=plant,
        y=b.Sensor(period=1), kf=b.KalmanFilter(model="@plant", period=1, Q=0, P0=0),
        scope=b.Scope(inputs=["truth"]),
    )  # fmt: skip
    d.run = {"until": 40, "every": 1}
    [trace] = tried(d, "Bias", model_error=0.1, seeds=4).worst
    # It trusts its model alone, so it settles at B / -A, where the plant settles at 2.
    close(trace.truth[-1], [2], atol=1e-5)
    A, B = map(float, re.findall(r"--set kf.model.[AB]=(\S+)", trace.command))
    assert A in (-0.9, -1.1) and B in (1.8, 2.2)
    close(trace.estimate[-1], [B / -A], atol=1e-5)
    with pytest.raises(xhat.DiagramError, match="no estimator has a model"):
        tried(tiny(), "Bias", model_error=0.1)


def test_the_healthy_shootout_keeps_its_bounds_and_raises_no_alarm():
    alarms = ["chi_square.alarm", "cusum.alarm", "out_of_bounds", "robust.alarm"]
    record = ["tanks", "interval.lower", "interval.upper", *alarms]
    result = xhat.simulate(xhat.load("estimator-shootout"), record=record)
    assert np.all(result["interval.lower"] <= result["tanks"] + 1e-9)
    assert np.all(result["interval.upper"] >= result["tanks"] - 1e-9)
    assert not any(result[alarm].any() for alarm in alarms)


def guarded(message):
    d = tiny(guard=b.Assert(upper=3, message=message))
    d.connect("gauge", "guard")
    return d


def test_a_failed_run_is_a_row_with_its_reason(tmp_path):
    found = tried(guarded("too full"), "Bias", sizes=[0.1, 1.0])
    good, bad = found.columns["failure"]
    assert good == "" and "too full" in bad
    close(found.columns["error"], [math.sqrt(4 * 0.2**2 / 10), math.nan], atol=1e-12)
    assert str(found).startswith("2 runs, 1 failed")
    found.save(tmp_path / "report.html")
    assert "too full" in (tmp_path / "report.html").read_text()


def test_a_report_is_written_even_if_every_run_fails(tmp_path):
    found = tried(guarded("too full"), "Bias")
    found.save(tmp_path / "report.html")
    assert "1 failed" in (tmp_path / "report.html").read_text()
    assert [text.get_text() for text in found.plot(tmp_path / "map.png").axes[0].texts] == [
        "failed"
    ]


def test_an_infinite_error_has_the_darkest_colour(tmp_path):
    found = tried(tiny(), "Bias", kinds=["Freezing", "Drift", "Bias", "Dropout"])
    [image] = found.plot(tmp_path / "map.png").axes[0].images
    shades = image.norm(image.get_array()).filled(np.nan).ravel()
    close(shades[[0, 3]], [0, 1])


class Shift(xhat.Block):
    """A fault from elsewhere, whose severity holds more than floats."""

    start: float = 0.0
    end: float = 1.0
    steps: int = 0
    by: xhat.Array = 0.0

    inputs = ("in",)

    @xhat.severity
    def sized(self, size, scale):
        return {"steps": 2, "by": np.array([size, 0.0])}

    def output(self, t, x, u):
        return u + np.where((t >= self.start) & (t < self.end), self.steps * np.sum(self.by), 0.0)


@pytest.fixture
def odd_name():
    name = "=SUM(1)<b>$x^$"
    xhat.register(Shift, name)
    yield name
    registry.registered().pop(name)


def test_names_stay_text(tmp_path, odd_name):
    d = guarded("<script>alert(1)</script>")
    d.title = "<i>A</i> & $\\B$"
    found = tried(d, odd_name, sizes=[0.25, 1.0])
    close(found.columns["error"][0], math.sqrt(4 * 0.5**2 / 10), atol=1e-12)
    found.save(tmp_path / "report.html")
    found.save(tmp_path / "rows.csv")

    page = (tmp_path / "report.html").read_text()
    for text in (d.title, odd_name, "<script>alert(1)</script>"):
        assert html.escape(text) in page
    assert not re.search("<(i|b|script)>", page)
    assert all(source == "data" for source in re.findall(r'(?:src|href)="(\w*)', page))
    with open(tmp_path / "rows.csv", newline="") as file:
        assert [row["kind"] for row in csv.DictReader(file)] == [f"'{odd_name}"] * 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--size 0", "each size must be above 0 and at most 1"),
        ("--size 1.5", "each size must be above 0 and at most 1"),
        ("--onset 400", "each onset must lie inside"),
        ("--onset nan", "each onset must lie inside"),
        ("--duration 0", "duration must be above 0"),
        ("--seeds 0", "seeds must be at least 1"),
        ("--workers 0", "workers must be at least 1"),
        ("--kind Gain", '"Gain" is not a fault'),
        ("--kind Bais", 'Did you mean "Bias"'),
        ("--sensor gauges[3]", "has no element 3"),
        ("--sensor gauge", 'Did you mean "gauges"'),
        ("--sensor gauges/mix", "inside a subsystem"),
        ("--sensor kalman.covariance", "nothing reads the sensor"),
        ("--estimator pump", "has no output estimate"),
        ("--truth gauges", "estimates 2 values, but the truth has 3"),
        ("--out report.txt", "must end in .html"),
        ("--out nowhere/report.html", "folder does not exist"),
        ("--plot map.txt", "must end in .png"),
    ],
)
def test_bad_options(options, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["campaign", "estimator-shootout", *options.split()]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_truth_that_is_ambiguous_or_missing_is_refused():
    d = tiny(other=b.Scope(inputs=["truth"]), gaps=b.Dropout(start=15))
    d.connect("level", "gaps")
    d.connect("gaps", "other.truth")
    with pytest.raises(xhat.DiagramError, match="it could be level or gaps"):
        tried(d, "Bias")
    with pytest.raises(xhat.DiagramError, match="has missing samples"):
        tried(d, "Bias", truth="gaps")


class Halving(xhat.Block):
    """Its state is half of what it reads."""

    inputs = ("y",)
    outputs = ("estimate", "reading", "lower", "upper")

    def output(self, t, x, y):
        return np.array([y / 2, y]), y, np.array([y / 2, y]) - 0.5, np.array([y / 2, y]) + 0.5


def halved(wires="", **more):
    d = diagram(
        f"level -> gauge -> a; gauge -> b; {wires}", level=b.Constant(value=2), gauge=b.Gain(),
        a=Halving(), b=Halving(), **more,
    )  # fmt: skip
    d.run = {"until": 19, "every": 1}
    return d


BIASED = math.sqrt(4 * 2**2 / 10)


def test_a_metric_says_which_output_is_scored_and_the_other_estimators_follow():
    d = halved("level.out -> rms.truth; a.reading -> rms.estimate", rms=b.RMSError(period=1))
    for truth in (None, "level", "level.out"):
        found = tried(d, "Bias", truth=truth)
        close(found.columns["error"], [BIASED] * 2, atol=1e-12)
        assert np.isnan(found.columns["bounds_broken"]).all()
        assert "b is scored by b.reading against level" in str(found)
    close(tried(d, "Bias", estimators="b").columns["error"], [BIASED], atol=1e-12)


def test_a_metric_is_followed_through_blocks_with_no_state():
    d = halved(
        "level -> rms.truth; a.estimate -> pick -> rms.estimate; level -> m.truth;"
        "b.lower -> low -> m.lower; b.upper -> high -> m.upper",
        rms=b.RMSError(period=1), m=b.ContainmentMargin(),
        **{name: b.Expression(formula="u[1]") for name in ("pick", "low", "high")},
    )  # fmt: skip
    found = tried(d, "Bias")
    close(found.columns["error"], [BIASED] * 2, atol=1e-12)
    close(found.columns["bounds_broken"], [math.nan, 0.4])
    assert "b is scored by the middle of low.out and high.out against level" in str(found)


def test_an_error_of_the_truths_own_size_is_warned_of(tmp_path):
    with pytest.warns(xhat.RunWarning, match=r"a.estimate\[0\] against level has an error of 1,"):
        found = tried(halved(), "Bias", truth="level", estimators="a")
    found.save(tmp_path / "report.html")
    assert "Warning: without a fault" in (tmp_path / "report.html").read_text()
    named = tried(halved(), "Bias", truth="level", estimators="a.reading")
    close(named.columns["error"], [BIASED], atol=1e-12)
    assert str(named).startswith("1 run, 0 failed")


@pytest.mark.parametrize("kinds", [["Bias"], ["Bias", "Drift"]])
def test_a_narrow_colour_bar_has_several_labels(kinds, tmp_path):
    bar = tried(tiny(), "Bias", kinds=kinds).plot(tmp_path / "map.png").axes[-1]
    low, high = bar.get_ylim()
    assert sum(low <= tick <= high for tick in bar.get_yticks()) >= 3


def test_the_exit_status_is_1_if_every_run_fails(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    d = guarded("too full")
    d.remove("echo")
    d.add("echo", b.Equations(inputs=["y"], outputs={"estimate": "y"}))
    d.connect("gauge", "echo")
    xhat.save(d, "d.toml")
    words = "campaign d.toml --kind Bias --size 1 --out rows.csv"
    assert main(words.split()) == 1
    assert "too full" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        ({"diagram": "estimator-shootout"}, "diagram must be a Diagram"),
        ({"truth": ["level"]}, "truth must be the name of one signal"),
        ({"kinds": [b.Bias]}, "kinds must be a name or a list of names"),
        ({"estimators": [Echo()]}, "estimators must be a name or a list of names"),
        ({"sensors": 0}, "sensors must be a name or a list of names"),
        ({"sizes": "0.1,1"}, "sizes must be a number or a list of numbers"),
        ({"duration": [1, 2]}, "duration must be a finite number"),
        ({"seeds": range(3)}, "seeds must be a whole number"),
    ],
)
def test_a_slip_in_a_call_says_what_is_expected(slip, message):
    with pytest.raises(xhat.DiagramError, match=message):
        xhat.campaign(**{"diagram": tiny()} | slip)
