"""A model's inputs may be scalars and vectors of any sizes, in any mixture."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import xhat
import xhat_blocks as b
from support import close, diagram, final


class Lag(xhat.Block):
    """It rests at the only element of its input."""

    inputs = ("u",)

    def initial(self):
        return [1.0, 0.0]

    def derivative(self, t, x, u):
        return [u[0] - x[0], x[0] - x[1]]

    def output(self, t, x, u):
        return x[1]


class Swing(Lag):
    def derivative(self, t, x, u):
        return [x[1], u[0] - np.sin(x[0])]

    def output(self, t, x, u):
        return x[0]


class Mixed(Lag):
    inputs = ("one", "scalar", "five", "pair")

    def derivative(self, t, x, one, scalar, five, pair):
        left, right = pair
        return [one[0] + 2 * scalar + np.arange(5) @ five + left - right - x[0], x[0] - x[1]]

    def output(self, t, x, *_):
        return x[1]


def drawn():
    inside = diagram(
        "one -> first -> sum.in1; five -> weigh -> pick -> sum.in2; sum -> lag -> y",
        one=b.Input(index=1),
        five=b.Input(index=2),
        first=b.Select(index=0),
        weigh=b.Gain(gain=[[0, 1, 2, 3, 4]]),
        pick=b.Select(index=0),
        sum=b.Sum(signs="++"),
        lag=b.TransferFunction(num=[1], den=[1, 1]),
        y=b.Output(),
    )
    return b.Subsystem(diagram=inside)


def observed(plant, observer, *inputs):
    made = diagram("p -> o.y; u -> o.u", p=plant, o=observer, u=b.Mux(count=len(inputs)))
    for number, (port, value) in enumerate(zip(plant.inputs, inputs, strict=True), 1):
        made.connect(made.add(f"in{number}", b.Constant(value=value)), f"p.{port}", f"u.in{number}")
    return made


SAMPLED = {"period": 0.25}
OBSERVERS = [
    (b.Luenberger, {"poles": -3}),
    (b.DiscreteLuenberger, SAMPLED | {"poles": 0.3}),
    (b.NonlinearObserver, {"poles": -3}),
    (b.KalmanFilter, SAMPLED),
    (b.ExtendedKalmanFilter, SAMPLED),
    (b.UnscentedKalmanFilter, SAMPLED),
    (b.H2Observer, SAMPLED | {"Dw": 1}),
    (b.L1Observer, SAMPLED),
    (b.IntervalObserver, {"x0_upper": 2}),
    (b.KalmanReconciliator, SAMPLED),
    (b.HInfinityReconciliator, SAMPLED),
    (b.DistributedReconciliator, SAMPLED | {"biased": [], "fading": []}),
]


@pytest.mark.parametrize(("kind", "options"), OBSERVERS)
def test_every_observer_takes_a_vector_of_one(kind, options):
    made = observed(Lag(), kind(model="@p", **options), [0.5])
    close(final(made, f"o.{kind(model=Lag(), **options).outputs[0]}", 30), [0.5, 0.5], atol=1e-6)
    assert not xhat.check(made.changed({"o.input_sizes": [1]})).problems


def test_a_filter_follows_a_plant_in_the_form_of_scipy():
    right = solve_ivp(lambda t, x: [x[1], 0.5 - np.sin(x[0])], (0, 2), [1, 0], rtol=1e-9).y[:, -1]
    made = observed(Swing(), b.ExtendedKalmanFilter(model="@p", period=0.1), [0.5])
    close(final(made, "o.estimate[0]", 2), right[0], atol=1e-3)


@pytest.mark.parametrize("sizes", [[], [1, 1, 5, 2]])
def test_inputs_of_mixed_sizes(sizes):
    observer = b.Luenberger(model="@p", poles=-3, input_sizes=sizes)
    made = observed(Mixed(), observer, [1], 2, [1, 1, 1, 1, 2], [7, 3])
    close(final(made, "o.estimate", 30), [23, 23], atol=1e-5)


@pytest.mark.parametrize("sizes", [[], [1, 5]])
def test_a_subsystem_with_inputs_of_mixed_sizes(sizes):
    observer = b.Luenberger(model="@p", poles=-3, input_sizes=sizes)
    close(final(observed(drawn(), observer, [1], [1, 1, 1, 1, 2]), "o.estimate", 30), 15, atol=1e-5)


@pytest.mark.parametrize(
    ("formula", "shapes"),
    [
        ("a[0] + c", [(1,), (), ()]),
        ("a[6] * b + c[0]", [(7,), (), (1,)]),
        ("a[0] + b[8] + c[2]", [(1,), (9,), (3,)]),
    ],
)
def test_a_guessed_vector_is_as_long_as_the_code_reads(formula, shapes):
    plant = b.Equations(
        states={"x": 0}, inputs=["a", "b", "c"], derivatives={"x": formula}, outputs={"y": "x"}
    )
    assert xhat.Model(plant).input_shapes == shapes


def test_feedback_drives_a_vector_of_one():
    made = diagram("x -> c", x=b.Constant(value=[1, 0]), c=b.StateFeedback(model=Lag(), poles=-2))
    close(final(made, "c.out", 1), [-2], atol=1e-9)  # (s + 1 + k0)(s + 1) + k1 = (s + 2)^2
    assert np.shape(final(made, "c.out", 1)) == (1,)


class Broadcast(Lag):
    """Its code fits scalars and pairs alike."""

    inputs = ("a", "c")

    def derivative(self, t, x, a, c):
        return a + 2 * c - np.array([1, 2]) * x

    def output(self, t, x, a, c):
        return x


@pytest.mark.parametrize(("kind", "options"), OBSERVERS)
def test_every_observer_takes_the_sizes_from_its_wires(kind, options):
    observer = kind(model="@p", **options)
    made = observed(Broadcast(), observer, 1, [2, 3])
    close(final(made, f"o.{kind(model=Lag(), **options).outputs[0]}", 30), [5, 3.5], atol=1e-5)


def test_a_wire_may_be_wider_than_the_code_reads():
    made = observed(Lag(), b.Luenberger(model="@p", poles=-3, operating_point=[0, 0, 0, 0]), [4, 9])
    close(final(made, "o.estimate", 30), [4, 4], atol=1e-5)


def test_the_wires_set_the_size_of_the_state_and_values_stay_tunable():
    lags = b.TransferFunction(num=[1], den=[1, 1])
    f = b.KalmanFilter(model="@p", period=0.5, x0=[0, 0, 0], Q=0, P0=0)
    simulation = xhat.Simulation(observed(lags, f, [1, 2, 3]))
    result = simulation.run(1, record=["o.estimate"], set={"o.x0": [1, 1, 1]})
    close(result["o.estimate"][-1], [1, 2, 3] - np.exp(-1) * np.array([0, 1, 2]), atol=1e-9)
