"""Steps, rounding and starts."""

import math
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from oemde import codec
from oemde_core import Choice, Integer, InvalidInputError, Optimizer, Problem, Real, StopReason, minimize
from oemde_core.algorithms import ALGORITHMS
from oemde_core.space import Space


def visited(space, budget, **options):
    points = []
    result = minimize(lambda x: points.append(x.tolist()) or float(x @ x), space, budget, seed=1, **options)
    return points, result


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize(
    ("parameter", "values"),
    [
        (Real(0, 0.7, step=0.1), [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]),
        (Real(-0.35, 0.5, step=0.3), [-0.35, -0.05, 0.25]),
        (Real(1e-30, 4e-30, step=1e-30), [1e-30, 2e-30, 3e-30, 4e-30]),
        (Real(0, 1, step=1 / 3), [0, 1 / 3, 2 / 3, 1]),
        (Real(0.1, 3, log=True, step=1), [0.1, 1.1, 2.1]),
        (Integer(1, 12, step=3), [1, 4, 7, 10]),
        (Real(-0.114, 0.26, decimals=1), [-0.1, 0, 0.1, 0.2]),
        (Real(0.75, 31, log=True, digits=1), [0.8, 0.9, *range(1, 11), 20, 30]),
        (Real(-21, 1, decimals=0, digits=1), [-20, *range(-10, 2)]),
    ],
)
def test_each_value_is_tried_once_as_a_person_would_write_it(algorithm, parameter, values):
    points, result = visited([parameter], 50, algorithm=algorithm)
    assert sorted(x for (x,) in points) == values
    assert result.stop_reason is StopReason.EXHAUSTED


@settings(derandomize=True, deadline=None, max_examples=200)
@given(
    st.lists(st.floats(-1e300, 1e300), min_size=2, max_size=2).map(sorted),
    st.integers(0, 20),
    st.sampled_from("feg"),
    st.floats(-1, 1),
)
def test_a_rounded_value_prints_exactly_and_lies_in_the_bounds(bounds, precision, style, position):
    rounding = {"f": {"decimals": precision}, "e": {"digits": precision + 1}, "g": {"digits": precision or 1}}
    try:
        cube = Space([Real(*bounds, **rounding[style])]).cube
    except InvalidInputError:
        assume(False)
    for (value,) in cube.decode(np.array([[-1], [position], [1]])).tolist():
        assert float(f"{value:.{precision}{style}}") == value
        assert bounds[0] <= value <= bounds[1]


@settings(derandomize=True, deadline=None, max_examples=100)
@given(
    st.integers(-999, 999), st.integers(1, 999), st.integers(1, 10**6), st.integers(-30, 30), st.floats(-1, 1)
)
def test_a_stepped_value_is_a_decimal_sum(first, stride, steps, exponent, position):
    low, step, high = (Decimal(units).scaleb(exponent) for units in (first, stride, first + steps * stride))
    space = Space([Real(float(low), float(high), step=float(step))])
    assert space.cube.levels.tolist() == [steps + 1]
    x = space.cube.decode(np.array([position]))
    assert (Decimal(repr(x.item())) - low) % step == 0
    assert space.point(x) == space.cube.decode(space.cube.encode(x)) == x


def test_the_spacing_is_the_distance_to_the_neighbours():
    cube = Space(
        [Real(0, 4, step=0.5), Integer(0, 9), Real(1, 900, digits=2), Real(0, 1, decimals=2), (0, 1)]
    ).cube
    point = cube.encode(np.array([1, 3, 450, 0.5, 0.5]))
    distances = [cube.neighbours(axis, point[axis], 1)[0] - point[axis] for axis in range(4)]
    np.testing.assert_allclose(cube.spacing(point), [*distances, 0])
    np.testing.assert_allclose(cube.snap(point + cube.spacing(point) * 0.4), point, atol=1e-15)


def test_results_from_between_the_rounded_values_count_and_do_not_use_up_the_space():
    optimizer = Optimizer([Real(0, 0.2, decimals=1)], 9, seed=1)
    for x in (0.11, 0.12, 0.13):
        optimizer.add([x], x)
    optimizer.add([0.19])
    assert optimizer.best.x.tolist() == [0.11]
    assert [candidate.x.item() for candidate in optimizer.ask(9)] == [0.2, 0]  # the program saw 0.1


@pytest.mark.parametrize("algorithm", ["oemde-plus", "oemde"])
def test_the_starts_make_the_first_point_and_only_the_first(algorithm):
    space = {
        "t": Real(3, 20, step=0.5, start=12),
        "n": Integer(0, 12, step=2),
        "r": Real(0, 9, start=1.234, decimals=2),
        "on": Choice([True, False], start=False),
    }
    optimizer = Optimizer(space, 9, algorithm=algorithm)
    assert optimizer.ask()[0].params == {"t": 12, "n": 6, "r": 1.23, "on": False}
    assert Optimizer.from_state(optimizer.state()).ask()[0].kind != "given"


def test_a_float_sum_is_taken_for_the_step_that_it_means():
    assert Space([Real(0, 0.3, step=0.1)]).point([0.1 + 0.2]).tolist() == [0.3]


@pytest.mark.parametrize(
    ("was", "now"),
    [
        (Real(0, 1), Real(0, 1, step=0.5)),
        (Real(0, 1), Real(0, 1, start=0)),
        (Real(0, 1, decimals=1), Real(0, 1, decimals=0, digits=3)),
        (Integer(0, 4), Integer(0, 4, step=2)),
        (Integer(0, 4), Integer(0, 4, start=0)),
        (Choice([0, False], start=0), Choice([0, False], start=False)),
    ],
)
def test_each_field_is_sent_stored_and_compared(was, now):
    problem = Problem.of([now], {})
    for copy in codec.decode_problem(codec.encode_problem(problem)), Problem.from_plain(problem.to_plain()):
        assert copy.space.parameters == (now,)
        assert len(list(Problem.of([was], {}).differences(copy))) == 1


def test_rounding_on_one_side_alone_is_no_difference():
    plain, rounded = Problem.of([Real(0, 1)], {}), Problem.of([Real(0, 1, decimals=2)], {})
    assert [*plain.differences(rounded), *rounded.differences(plain)] == []


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Real(0, 1, step=0), "step must be above 0"),
        (lambda: Real(0, 1, step=math.nan), "step must be a finite number"),
        (lambda: Real(0, 1, step=2), r"step \(2.0\) is larger than the range"),
        (lambda: Real(0, 1, step=1e-20), "too fine"),
        (lambda: Integer(0, 9, step=0.5), "step must be a whole number"),
        (lambda: Real(0, 1, start=2), "start: 2.0 is outside 0.0 to 1.0"),
        (lambda: Integer(0, 9, step=3, start=4), "start: 4 is not among the steps of 3 .* the nearest is 3"),
        (lambda: Choice(["a"], start="b"), "start: 'b' is not among the choices"),
        (
            lambda: Real(1e-5, 1e-4, decimals=3),
            "no value from 1e-05 to 0.0001 can be written with 3 decimals",
        ),
        (lambda: Real(0, 1, step=0.25, decimals=1), "0.25 cannot be written with 1 decimals"),
        (lambda: Real(0, 200, step=0.5, digits=3), "199.5 cannot be written with 3 significant digits"),
        (lambda: Optimizer({"t": Real(0, 1, step=0.5)}, 9).add([0.4], 1), "parameters.t: 0.4 is not among"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(InvalidInputError, match=message):
        make()
