"""A function with the signature of `scipy.optimize.least_squares`."""

import inspect
import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, OptimizeResult

from oemde_core import Determination, InvalidInputError, Optimizer, StopReason, checks, vectors
from oemde_core.arrays import Vector
from oemde_core.fits import PROVISIONAL

_EVALUATIONS_PER_PARAMETER = 100  # as SciPy has
_UNCONFIRMED_WAIT = 4  # times the usual calls with no gain, while the slopes show no minimum
_EXACT = 1e-12  # of the first cost
_LOSSES: dict[str, Callable[[Vector], Vector]] = {
    "linear": lambda z: z,
    "soft_l1": lambda z: 2 * z / (np.sqrt(1 + z) + 1),
    "huber": lambda z: np.where(z <= 1, z, 2 * np.sqrt(z) - 1),
    "cauchy": np.log1p,
    "arctan": np.arctan,
}
_PASSED_ON = ("seed", "noisy", "max_consecutive_failures", "parameter_constraints")
_MESSAGES = {
    -3: "the cost no longer falls, but the slopes do not confirm a minimum; narrower bounds may help",
    -2: "the callback raised StopIteration",
    -1: "too many evaluations failed",
    0: "max_nfev is spent",
    2: "the cost no longer falls by the share ftol",
}


def least_squares(
    fun: Callable[..., ArrayLike],
    x0: ArrayLike,
    jac: object = "2-point",
    bounds: Any = (-math.inf, math.inf),
    method: str = "trf",
    ftol: float | None = 1e-8,
    xtol: float | None = 1e-8,
    gtol: float | None = 1e-8,
    x_scale: object = None,
    loss: Any = "linear",
    f_scale: float = 1.0,
    diff_step: object = None,
    tr_solver: object = None,
    tr_options: object = None,
    jac_sparsity: object = None,
    max_nfev: int | None = None,
    verbose: int = 0,
    args: tuple[Any, ...] = (),
    kwargs: Mapping[str, Any] | None = None,
    callback: Callable[..., object] | None = None,
    workers: object = None,
    **options: Any,
) -> OptimizeResult:
    """Use in place of SciPy's function, with finite `bounds`. `max_nfev` counts every call of `fun`.

    It stops when 4 D + 12 calls in a row lower the cost by less than the share `ftol`, or four times as many
    if the slopes do not confirm a minimum. With `ftol=None` it spends `max_nfev`, and searches from other
    starts too. `x0`, `loss`, `f_scale`, `args`, `kwargs`, `callback` and `verbose` are as in SciPy. `method`,
    `xtol`, `gtol`, `x_scale`, `diff_step`, `tr_solver`, `tr_options`, `jac_sparsity` and `workers` tune
    SciPy's own method, and have no effect.
    `options` are `seed`, `noisy`, `max_consecutive_failures` and `parameter_constraints`.

    Returns SciPy's fields, with `standard_errors` and the whole `fit`. `jac`, `grad` and `optimality` come
    from the search's model, and are NaN if it has none, or above 2,048 residuals. Raises `InvalidInputError`
    for a bad argument. What `fun` raises is raised again, with the result so far as its `result`.
    """
    start = vectors.checked("x0", np.atleast_1d(np.asarray(x0)), 10_000)
    box, weigh = _box(bounds, start), _weigher(loss, checks.finite("f_scale", f_scale, low=1e-150))
    for name in options.keys() - _PASSED_ON:
        raise InvalidInputError(f"least_squares has no option {name!r}; it has {', '.join(_PASSED_ON)}")
    if callable(jac):
        warnings.warn("oemde does not use jac: it takes no derivatives", RuntimeWarning, stacklevel=2)
    usual = _EVALUATIONS_PER_PARAMETER * len(start)
    budget = usual if max_nfev is None else checks.whole("max_nfev", max_nfev, low=1)
    optimizer = Optimizer(box, budget, goal="least_squares", **options)
    optimizer.add(start)
    progress = _Progress(optimizer, box, start, None if ftol is None else checks.finite("ftol", ftol, low=0))
    status = None
    try:
        while status is None:
            (candidate,) = optimizer.ask()
            returned = np.atleast_1d(np.asanyarray(fun(candidate.x.copy(), *args, **(kwargs or {}))))
            residuals = vectors.checked("the residuals", returned, vectors.MAX_RESIDUALS)
            optimizer.tell(candidate.id, weigh(residuals))
            status = progress.take(candidate.id, residuals, callback)
    except BaseException as interruption:
        vars(interruption)["result"] = progress.result(-2, "the run was interrupted")
        raise
    result = progress.result(status, _MESSAGES[status])
    if verbose:
        print(f"{result.message}: cost {result.cost:.6e} after {result.nfev} evaluations")
    return result


class _Progress:
    def __init__(self, optimizer: Optimizer, box: Vector, start: Vector, ftol: float | None) -> None:
        self._optimizer, self._box, self._ftol = optimizer, box, ftol
        self._x, self._cost, self._residuals = start, math.inf, np.empty(0)
        self._last_gain, self._first_cost = 0, math.nan

    def take(
        self, candidate_id: str, residuals: Vector, callback: Callable[..., object] | None
    ) -> int | None:
        """Returns SciPy's status, if the fit ends here."""
        optimizer, best = self._optimizer, self._optimizer.best
        if best and best.value is not None and best.id == candidate_id:
            if best.value / 2 < (1 - (self._ftol or 0)) * self._cost:
                self._last_gain = optimizer.evaluated
            self._x, self._cost, self._residuals = best.x, best.value / 2, residuals
            self._first_cost = self._cost if math.isnan(self._first_cost) else self._first_cost
        try:
            if callback and set(inspect.signature(callback).parameters) == {"intermediate_result"}:
                callback(intermediate_result=self._so_far())
            elif callback:
                callback(self._x.copy())
        except StopIteration:
            return -2
        waits = (optimizer.evaluated - self._last_gain) / (4 * len(self._x) + 12)
        if best and optimizer.stop_reason is StopReason.EXHAUSTED:
            return 2
        if best and self._ftol is not None and waits >= 1:
            if self._is_at_minimum():
                return 2
            if waits >= _UNCONFIRMED_WAIT:
                return -3
        if optimizer.done:
            return 0 if best and optimizer.stop_reason is not StopReason.FAILURES else -1
        return None

    def _is_at_minimum(self) -> bool:
        """A search that has lost its way in a wide box brings no gain either."""
        fit = self._optimizer.fit
        if fit is None or self._cost <= _EXACT * self._first_cost:
            return True
        has_slopes = any(each.determination is not Determination.UNMEASURED for each in fit.parameters)
        return has_slopes and PROVISIONAL not in fit.warnings

    def _so_far(self) -> OptimizeResult:
        count = self._optimizer.evaluated
        return OptimizeResult(x=self._x.copy(), cost=self._cost, fun=self._residuals, nfev=count, nit=count)

    def result(self, status: int, message: str) -> OptimizeResult:
        result, fit = self._so_far(), self._optimizer.fit
        if point := self._optimizer.recommended:
            result.update(x=point.x, cost=point.value / 2)
        jacobian, gradient = self._optimizer._search.derivatives(len(self._residuals))
        active = (result.x >= self._box[:, 1]).astype(int) - (result.x <= self._box[:, 0])
        return OptimizeResult(
            result,
            jac=jacobian,
            grad=gradient / 2,
            optimality=float(np.abs(np.where(active * gradient < 0, 0, gradient)).max() / 2),
            active_mask=active,
            njev=None,
            status=status,
            message=message,
            success=status > 0,
            seed=self._optimizer.seed,
            standard_errors=np.array(list(fit.standard_errors.values())) if fit else None,
            fit=fit,
        )


def _box(bounds: Any, start: Vector) -> Vector:
    try:
        lower, upper = (bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else bounds
        box = np.column_stack(
            [np.broadcast_to(np.array(end, np.float64), start.shape) for end in (lower, upper)]
        )
    except (TypeError, ValueError):
        raise InvalidInputError(
            f"bounds must be (lower, upper), each one number or {len(start)}; got {checks.shown(bounds)}"
        ) from None
    for index in np.flatnonzero(~np.isfinite(box).all(axis=1)):
        raise InvalidInputError(f"oemde needs finite bounds, and x[{index}] lacks a lower or an upper one")
    return box


def _weigher(loss: Any, scale: float) -> Callable[[Vector], Vector]:
    """Gives residuals whose squares are the losses."""
    if loss == "linear":
        return lambda residuals: residuals
    rho = (lambda z: loss(z)[0]) if callable(loss) else _LOSSES[checks.one_of("loss", loss, _LOSSES)]
    return lambda residuals: np.copysign(scale * np.sqrt(rho((residuals / scale) ** 2)), residuals)
