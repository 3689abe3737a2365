"""The models of oemde-plus and the steps on them, each against a known answer."""

import numpy as np
import pytest
from scipy import optimize

from oemde_core import Choice, Integer, Real
from oemde_core.algorithms.plus import geometry, metric
from oemde_core.algorithms.plus.archive import Archive
from oemde_core.algorithms.plus.frame import Frame, log_origins
from oemde_core.algorithms.plus.kriging import KERNELS
from oemde_core.algorithms.plus.local_model import Modeller
from oemde_core.algorithms.plus.model_step import Limits, failure_wall, model_step
from oemde_core.algorithms.plus.posterior import posterior
from oemde_core.algorithms.plus.quadratic_program import solve_dual
from oemde_core.algorithms.plus.ranking import Ranking, best_first
from oemde_core.algorithms.plus.rule_slopes import linearized_rules, rules_hessian
from oemde_core.algorithms.plus.subproblem import ball_step, constrained_step
from oemde_core.outcomes import Score
from oemde_core.problem import Problem
from oemde_core.space import Space

HESSIAN = np.array([[4.0, 1, 0], [1, 3, -1], [0, -1, 2]])
OPTIMUM = np.array([0.2, -0.1, 0.3])
CUBE = Space([(-1, 1)] * 3).cube


def bowl(x):
    return (x - OPTIMUM) @ HESSIAN @ (x - OPTIMUM) / 2


def cloud(count=30, seed=0):
    return np.random.default_rng(seed).uniform(-0.6, 0.6, (count, 3))


def fitted(function, points, origins=None):
    """A model around the origin. `function` gives the value and the excesses, or None for a failure."""
    archive, ranking = Archive(3, len(points)), Ranking()
    for point in points:
        outputs = function(point)
        if outputs is not None:
            ranking.learn(Score(0.0, outputs[0], tuple(outputs[1:])))
        archive.add(point, None if outputs is None else np.array(outputs, float))
    return Modeller(archive, ranking, len(points), origins).fit(np.zeros(3), np.eye(3)), ranking


def stepped(function, cube=CUBE):
    model, ranking = fitted(function, cloud())
    limits = Limits(10.0, np.zeros(3, bool), np.zeros(len(ranking.scales)), 0, np.inf, avoid_failures=False)
    return model_step(cube, model, ranking, limits).point


def test_the_model_finds_a_quadratic_and_a_plane_at_once():
    model, _ = fitted(lambda x: [bowl(x), 1e6 * x[0]], cloud())
    others = cloud(5, seed=1)
    assert model.predict(others) / [1, 1e6] == pytest.approx(
        np.array([[bowl(x), x[0]] for x in others]), abs=1e-4
    )
    hessian = model.kriging.hessian(np.zeros(3), model.kriging.linearize(np.zeros(3))[2] * [1, 0])
    assert hessian / model.unit**2 == pytest.approx(HESSIAN, abs=1e-3)


def test_the_models_derivatives_agree_with_differences_of_its_predictions():
    kriging = fitted(lambda x: [np.sin(3 * x).sum() + x[0] * x[1] ** 3], cloud(40))[0].kriging
    at, steps = np.array([0.1, 0.3, -0.2]), 1e-4 * np.eye(3)
    value, jacobian, stretches = kriging.linearize(at)
    assert value == pytest.approx(kriging.predict(at[None])[0])
    assert jacobian == pytest.approx(
        (kriging.predict(at + steps) - kriging.predict(at - steps)) / 2e-4, abs=1e-5
    )

    def warped_slopes(point):
        _, jacobian, stretches = kriging.linearize(point)
        return jacobian[:, 0] / stretches[0]

    differences = np.array([warped_slopes(at + step) - warped_slopes(at - step) for step in steps]) / 2e-4
    assert kriging.hessian(at, np.ones_like(stretches)) == pytest.approx(differences, abs=1e-4)


def test_the_model_smooths_noise_away():
    rng, points = np.random.default_rng(1), cloud(150)
    model, _ = fitted(lambda x: [bowl(x) + rng.normal(0, 0.2)], points)
    assert KERNELS[model.kriging.kernels[0]].nugget > 1e-3
    assert np.std(model.predict(points)[:, 0] - [bowl(x) for x in points]) < 0.1


def test_a_heavy_tail_is_modelled_in_logarithms():
    model, _ = fitted(lambda x: [np.exp(3 * bowl(x))], cloud(60))
    near = OPTIMUM + cloud(20, seed=2) / 3
    assert model.predict(near)[:, 0] == pytest.approx([np.exp(3 * bowl(x)) for x in near], rel=0.15)


@pytest.mark.parametrize("is_power_law", [True, False])
def test_the_axes_are_logarithmic_only_where_that_fits_better(is_power_law):
    cube = Space([(0.1, 10)] * 3).cube
    function = (lambda x: [np.log(cube.decode(x)) @ [1, -2, 3]]) if is_power_law else (lambda x: [bowl(x)])
    model, _ = fitted(function, 1.5 * cloud(), log_origins(cube))
    assert (model.frame.origins is not None) == is_power_law


def test_only_a_wide_positive_linear_axis_has_a_logarithm():
    cube = Space([Real(1, 9), Real(-1, 9), Real(1, 9, log=True), Real(8, 9), Choice(["a", "b"])]).cube
    frame = Frame(np.zeros(5), np.eye(5), log_origins(cube))
    point = np.full(5, 0.5)
    assert frame.offsets(point) == pytest.approx([5 / 4 * np.log(7 / 5), 0.5, 0.5, 0.5, 0.5])
    assert frame.point_at(frame.offsets(point)) == pytest.approx(point)


@pytest.mark.parametrize("outside", [None, [1e10]], ids=["failure", "penalty"])
def test_a_wall_parts_failures_from_results(outside):
    model, _ = fitted(lambda x: [bowl(x)] if x[0] + x[1] < 0.2 else outside, cloud(25))
    excess, normal = failure_wall(model)
    assert (excess + model.failures @ normal > 0).all()
    assert (excess + model.points[:16] @ normal < 0).all()


@pytest.mark.parametrize("seed", range(6))
def test_the_subproblem_agrees_with_scipy(seed):
    rng = np.random.default_rng(seed)
    gradient, root, normals = 3 * rng.normal(size=4), rng.normal(size=(4, 4)), rng.normal(size=(4, 3))
    hessian, excess = root @ root.T, rng.uniform(-0.5, 0.1, 3)
    limits = {"type": "ineq", "fun": lambda s: np.append(-excess - s @ normals, 1 - s @ s)}
    peer = optimize.minimize(
        lambda s: s @ (gradient + hessian @ s / 2), np.zeros(4), constraints=limits, tol=1e-12
    )
    assert constrained_step(gradient, hessian, excess, normals, 1.0)[0] == pytest.approx(peer.x, abs=5e-3)


def test_a_step_on_a_saddle_is_as_low_as_any_on_the_sphere():
    gradient, hessian = np.array([1.0, 0.3]), np.diag([2.0, -1])
    angles = np.linspace(0, 2 * np.pi, 2000)
    steps = np.vstack([ball_step(gradient, hessian, 1.0), np.column_stack([np.cos(angles), np.sin(angles)])])
    values = steps @ gradient + steps**2 @ hessian.diagonal() / 2
    assert values[0] == pytest.approx(values[1:].min(), abs=3e-3)


@pytest.mark.parametrize("seed", range(5))
def test_the_multipliers_agree_with_scipy(seed):
    rng = np.random.default_rng(seed)
    matrix, aim = rng.normal(size=(12, 7)), rng.normal(size=12)
    assert solve_dual(matrix.T @ matrix, matrix.T @ aim) == pytest.approx(
        optimize.nnls(matrix, aim)[0], abs=1e-6
    )


def test_a_step_goes_to_the_models_optimum_under_its_constraint():
    inverse_normal = np.linalg.solve(HESSIAN, np.ones(3))
    expected = OPTIMUM - inverse_normal * OPTIMUM.sum() / inverse_normal.sum()
    assert stepped(lambda x: [bowl(x), x.sum()]) == pytest.approx(expected, abs=1e-3)
    ruled = Problem(Space([(-1, 1)] * 3), parameter_constraints=["x0 + x1 + x2 == 0"]).resolved().cube
    assert stepped(lambda x: [bowl(x)], ruled) == pytest.approx(expected, abs=1e-3)


def test_the_real_coordinates_make_up_for_a_rounded_one():
    point = stepped(lambda x: [bowl(x)], Space([Integer(-1, 1), (-1, 1), (-1, 1)]).cube)
    rest = OPTIMUM[1:] + np.linalg.solve(HESSIAN[1:, 1:], HESSIAN[1:, 0] * OPTIMUM[0])
    assert point == pytest.approx([0, *rest], abs=1e-3)


def test_a_rules_derivatives_are_those_of_its_formula():
    cube = Problem(Space([(-1, 1)] * 3), parameter_constraints=["x0 * x1 + x2 <= 1"]).resolved().cube
    point = np.array([0.5, -0.25, 0.0])
    gradient = linearized_rules(cube, point)[1][:, 0]
    assert gradient / gradient[2] == pytest.approx([-0.25, 0.5, 1], abs=1e-5)
    hessian = rules_hessian(cube, point, np.ones(1)) / gradient[2]
    assert hessian == pytest.approx(np.array([[0, 1, 0], [1, 0, 0], [0, 0, 0]]), abs=1e-4)


def test_a_geometry_step_leaves_the_plane_of_the_points():
    model, _ = fitted(lambda x: [bowl(x)], cloud() * [1, 0, 1])
    pair = geometry.least_covered(CUBE, model, np.empty((0, 3)), np.zeros(3, bool), 0.5 / model.unit)
    assert sorted(pair.tolist(), key=lambda point: point[1]) == pytest.approx(
        np.outer([-0.5, 0.5], [0, 1, 0])
    )


def test_the_shape_learns_to_make_the_hessian_round():
    shape, hessian = np.eye(3), HESSIAN * np.outer([1, 30, 900], [1, 30, 900])
    for _ in range(150):
        shape = metric.adapted(shape, shape @ hessian @ shape.T, 1e-6)
    assert np.linalg.cond(shape @ hessian @ shape.T) < 1.01


def test_constraints_weigh_alike_whatever_their_units():
    excesses = np.random.default_rng(0).normal(size=(16, 2))

    def order(units):
        ranking, scores = Ranking(), [Score(1.0, 0.0, tuple(row)) for row in excesses * units]
        for score in scores:
            ranking.learn(score)
        return best_first(ranking.keys(np.array([ranking.outputs(score) for score in scores]))).tolist()

    assert order([1e9, 1e-6]) == order([1, 1])


@pytest.mark.parametrize(("roughness", "error"), [(0, 0.04), (1, 0.12)], ids=["smooth", "rugged"])
def test_the_posterior_pools_neighbours_where_it_may_and_knows_its_error(roughness, error):
    rng, points = np.random.default_rng(0), cloud(90) / 0.6
    truth = np.array([bowl(x) for x in points]) / 5 + roughness * rng.normal(size=90)
    values, variances = posterior(points, truth + rng.normal(0, 0.1, 90), np.full(90, 0.01))
    assert np.std(values - truth) < error
    assert 0.6 < np.std((values - truth) / np.sqrt(variances)) < 1.4
