"""Standard errors from the slopes at the best fit, and the reasons for which a parameter has none.

The covariance is s² (JᵀJ)⁻¹ (Seber and Wild 1989), within the directions that bounds, limits and rules leave
free. The slopes are only estimates, so a direction whose slope is no clearer than its own error is left out,
and each parameter that takes part in such a direction gets no interval.
"""

import math
from typing import NamedTuple

import numpy as np

from oemde_core.algorithms.least_squares.model import separate
from oemde_core.algorithms.least_squares.slopes import Slopes
from oemde_core.arrays import Mask, Matrix, Vector
from oemde_core.cube import Cube
from oemde_core.fits import PROVISIONAL, Determination, Fit, FittedParameter
from oemde_core.parameters import Choice
from oemde_core.space import Space

_RESOLVED = 5.0  # times its error: the least slope that is used
_NO_EFFECT = 5e-3  # of the parameters' separate effects: an unresolved slope below this is taken for none
_AT_BOUND = 1e-7  # in the cube
_AT_LIMIT = 1e-4
_PART = 0.05  # of a limit's normal: a parameter with a larger component is held by it
_SETTLED = 1.0  # in residual variances: the gain that may be left at a minimum
_PRESSED = 4.0  # in residual variances: a bound that keeps more gain from the fit holds its parameter
_MAX_AUTOCORRELATION = 0.5
_FAR_OUTSIDE = 2.0  # half widths of an interval, where the linear theory has four times the loss at its end
_LISTED = 12


class _Analysis(NamedTuple):
    """By modelled axis."""

    covariance: Matrix  # in the cube, for residuals of variance 1
    unresolved: Mask
    no_effect: Mask  # those unresolved ones whose slope is known to be next to nothing
    rank: int
    gain: float  # that a Gauss-Newton step would bring


def quality(space: Space, cube: Cube, slopes: Slopes, spread: Vector) -> Fit:
    """`spread` says how far from the best, along each axis, other results fit as well."""
    x = cube.decode(slopes.point)
    names = list(space.names) or [f"x{index}" for index in range(len(x))]
    indices = cube.free_indices[slopes.axes]
    states = np.array([Determination.FIXED] * len(x), dtype=object)
    states[indices] = Determination.UNMEASURED
    on_bound = np.abs(slopes.point[slopes.axes]) >= 1 - _AT_BOUND - cube.spacing(slopes.point)[slopes.axes]
    errors, correlations = np.full(len(x), np.nan), np.full((len(x), len(x)), np.nan)
    ends = np.full((2, len(x)), np.nan)

    is_free = cube.lower[cube.free_indices] < cube.upper[cube.free_indices]
    discrete = is_free & ~slopes.axes & cube.applies(slopes.point[None])[0]
    stepped = discrete & ~np.array([isinstance(each, Choice) for each in space.parameters])[cube.free_indices]
    disputed = np.zeros(len(x), bool)
    analysis = None
    if slopes.jacobian is not None:
        on_bound = _held_by_bounds(cube, slopes, on_bound)
        basis, held = _free_directions(cube, slopes, on_bound)
        analysis, on_bound = _analyse(slopes, basis), on_bound | held
    freedom = max(slopes.residual_count - (analysis.rank if analysis else len(indices)), 0)
    variance = max(slopes.value, 0) / freedom if freedom else math.nan
    if analysis:
        deviations = np.sqrt(analysis.covariance.diagonal() * variance)
        reaches = t_quantile(freedom) * deviations
        states[indices[np.isfinite(deviations)]] = Determination.DETERMINED
        states[indices[deviations < cube.spacing(slopes.point)[slopes.axes] / 2]] = Determination.FIXED
        states[indices[analysis.unresolved]] = Determination.UNMEASURED
        states[indices[analysis.no_effect | (reaches > 1)]] = Determination.UNDETERMINED
        if analysis.gain <= _SETTLED * variance:
            disputed[indices] = spread[slopes.axes] > np.maximum(_FAR_OUTSIDE * reaches, _AT_BOUND)
            if (loose := discrete & (spread > _AT_BOUND)).any():
                states[cube.free_indices[loose & stepped]] = states[disputed] = Determination.UNDETERMINED
        errors[indices], ends[:, indices] = _in_units(space, cube, slopes, deviations, reaches)
        norms = np.sqrt(analysis.covariance.diagonal())
        correlations[np.ix_(indices, indices)] = np.clip(analysis.covariance / np.outer(norms, norms), -1, 1)
    states[indices[on_bound]] = Determination.ON_BOUND

    known = states == Determination.DETERMINED
    correlations[~np.outer(known, known)] = np.nan
    parameters = [
        FittedParameter(
            name, float(x[i]), states[i], *([float(errors[i]), *ends[:, i].tolist()] * int(known[i]))
        )
        for i, name in enumerate(names)
    ]
    warnings = _reasons(parameters, freedom)
    if known.any() and analysis:
        warnings += _doubts(slopes, analysis, variance)
        if exact := [names[i] for i in cube.free_indices[stepped] if states[i] is Determination.FIXED]:
            warnings.append(
                f"the errors take {_listed(exact)} as exact, and are too small if another step fits as well"
            )
        if elsewhere := [names[i] for i in np.flatnonzero(disputed & known)]:
            warnings.append(
                f"another result fits as well with {_listed(elsewhere)} far outside the interval, "
                "so the errors hold only around this fit"
            )
    deviation = math.sqrt(variance) if freedom else None
    return Fit(parameters, correlations, slopes.residual_count, freedom, deviation, warnings)


def _held_by_bounds(cube: Cube, slopes: Slopes, on_bound: Mask) -> Mask:
    """Without those that have only drifted there, along a direction that the data do not determine."""
    held = on_bound.copy()
    variance = slopes.value / max(slopes.residual_count - len(held), 1)
    before = _analyse(slopes, _free_directions(cube, slopes, held)[0]) if held.any() else None
    for axis in np.flatnonzero(on_bound):
        freed = held & (np.arange(len(held)) != axis)
        after = _analyse(slopes, _free_directions(cube, slopes, freed)[0])
        is_loose = after.unresolved[axis] or 4 * after.covariance[axis, axis] * variance > 1
        if is_loose and before and after.gain - before.gain <= _PRESSED * variance:
            held, before = freed, after
    return held


def _free_directions(cube: Cube, slopes: Slopes, on_bound: Mask) -> tuple[Matrix, Mask]:
    """A basis of the moves that no bound, limit or rule stops; and the axes that an inequality holds."""
    rule_excess, rule_normals = cube.linearised(slopes.point)
    excess = np.concatenate([slopes.excess, rule_excess])
    normals = np.hstack([slopes.normals, rule_normals[slopes.axes]])
    normals[on_bound] = 0
    norms = np.linalg.norm(normals, axis=0)
    active = (norms > 0) & (excess > -_AT_LIMIT * norms)
    normals = normals[:, active] / norms[active]
    is_equality = ((normals.T @ normals) < -1 + 1e-6).any(axis=1)
    held = (np.abs(normals[:, ~is_equality]) > _PART).any(axis=1)
    inside = np.eye(len(on_bound))[:, ~on_bound]
    values, vectors = np.linalg.eigh(inside.T @ normals @ normals.T @ inside)
    basis = inside @ vectors[:, values < 1e-8]
    return basis, held | (np.linalg.norm(basis, axis=1) < 1e-6)


def _analyse(slopes: Slopes, basis: Matrix) -> _Analysis:
    assert slopes.jacobian is not None
    directions, sizes = separate(slopes.jacobian, slopes.error, basis)
    resolved = sizes > _RESOLVED
    factor = directions[:, resolved] / sizes[resolved]
    covariance = factor @ factor.T
    # Errors in the slopes leak a little of an unresolved direction into every axis, but never this much.
    takes_part = (directions[:, ~resolved] / _RESOLVED) ** 2 > covariance.diagonal()[:, None]
    effects = np.linalg.norm(slopes.jacobian, axis=1)
    clear = effects[effects > _RESOLVED * np.sqrt(slopes.error.diagonal())]
    effects = np.maximum(effects, clear.min() if clear.size else 0)
    usual = np.linalg.norm(directions[:, ~resolved] * effects[:, None], axis=0)
    is_flat = sizes[~resolved] + 1 < _NO_EFFECT * (usual if effects.any() else np.inf)
    gain = float(slopes.gradient @ covariance @ slopes.gradient) / 4
    unresolved, no_effect = takes_part.sum(axis=1) > 0, takes_part[:, is_flat].sum(axis=1) > 0
    return _Analysis(covariance, unresolved, no_effect, int(resolved.sum()), gain)


def _in_units(
    space: Space, cube: Cube, slopes: Slopes, deviations: Vector, reaches: Vector
) -> tuple[Vector, Matrix]:
    """The standard errors, and the intervals' ends. On a log scale, an interval is even in the logarithm."""
    indices = cube.free_indices[slopes.axes]
    values, radii = cube.decode(slopes.point)[indices], cube.half_widths[slopes.axes]
    is_log = np.array([getattr(space.parameters[index], "log", False) for index in indices], bool)
    shifts = np.outer([-1, 1], radii * reaches)
    ends = np.where(is_log, values * np.exp(shifts), values + shifts)
    return np.where(is_log, values, 1) * radii * deviations, ends


def _reasons(parameters: list[FittedParameter], freedom: int) -> list[str]:
    unmeasured = (
        "the evaluations near the best point do not yet show the effect of {} well enough for an error. "
        "A larger budget may measure it; so may narrower bounds, or noisy if the outputs vary by run. "
        "Until then, the other errors may be too small"
    )
    reasons = {
        Determination.UNDETERMINED: "the data do not determine {}: other values fit as well. "
        "Pin one of them, or add data that depend on it",
        Determination.ON_BOUND: "a bound, a limit or a rule holds {}. "
        "The other errors are for that value, and too small if it is not the true one",
        Determination.UNMEASURED: unmeasured
        if freedom
        else "an error of {} needs more residuals than parameters",
    }
    warnings = []
    for state, text in reasons.items():
        if names := [each.name for each in parameters if each.determination is state]:
            warnings.append(text.format(_listed(names)))
    return warnings


def _listed(names: list[str]) -> str:
    return ", ".join(names[:_LISTED]) + (f" and {len(names) - _LISTED} more" if names[_LISTED:] else "")


def _doubts(slopes: Slopes, analysis: _Analysis, variance: float) -> list[str]:
    doubts = []
    assert slopes.jacobian is not None
    is_exact = slopes.value <= 1e-16 * (slopes.jacobian**2).sum()  # only rounding is left
    if analysis.gain > _SETTLED * variance and not is_exact:
        doubts.append(PROVISIONAL)
    if (slopes.excess > 0).any():
        doubts.append("the best point breaks a limit, so it is no fit of the problem")
    least = max(_MAX_AUTOCORRELATION, 3 / math.sqrt(slopes.residual_count))
    if slopes.autocorrelation > least and not is_exact:
        doubts.append(
            f"neighbouring residuals are alike (correlation {slopes.autocorrelation:.2f}), so the model may "
            "miss a trend in the data, and the errors are then too small"
        )
    return doubts


def t_quantile(freedom: int) -> float:
    """The 97.5% point of Student's t, to 0.1%, from the expansion of Abramowitz and Stegun's 26.7.5."""
    if freedom < 4:
        return (math.nan, 12.7062, 4.3027, 3.1824)[freedom]
    return (
        1.959964 + 2.372271 / freedom + 2.822499 / freedom**2 + 2.555850 / freedom**3 + 1.589534 / freedom**4
    )
