"""A `method=` for `scipy.optimize.minimize`, and a function in place of `scipy.optimize.least_squares`."""

import inspect
import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from oemde_client.adapters import needs
from oemde_core import Constraint, InvalidInputError, Optimizer, Problem, StopReason, checks
from oemde_core.algorithms import Settings
from oemde_core.arrays import Vector
from oemde_core.parameters import Parameter, SpaceLike

with needs("scipy"):
    from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeResult, OptimizeWarning

    from oemde_client.adapters import _linear
    from oemde_client.adapters._least_squares import least_squares

__all__ = ["least_squares", "oemde"]

_PASSED_ON = (
    "algorithm",
    "seed",
    "target",
    "noisy",
    "max_consecutive_failures",
    "parameter_constraints",
    *Settings.__annotations__,
)
_UNUSED = ("jac", "hess", "hessp", "tol")
_EVALUATIONS_PER_PARAMETER = 200  # as Nelder-Mead has
_STOPPED = 99  # SciPy's status for a callback that raised StopIteration


def oemde(
    fun: Callable[..., Any],
    x0: Vector,
    args: tuple[Any, ...] = (),
    *,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., object] | None = None,
    maxfev: int | None = None,
    eq_tol: float = 1e-4,
    disp: bool = False,
    **options: Any,
) -> OptimizeResult:
    """Use as `minimize(fun, x0, method=oemde, bounds=..., options={"maxfev": 500, "seed": 1})`.

    `bounds` may hold `Real`, `Integer` and `Choice` parameters. No point is evaluated that breaks a linear
    constraint with `keep_feasible`. Any other equality holds within `eq_tol`.
    The other options are those of `oemde_core.Optimizer`.
    Whatever ends the run early, such as Ctrl-C, is raised again with the result so far as its `result`.

    `fun`, `x0`, `args`, `constraints`, `callback` and `disp` are as in SciPy, and `maxfev` is the budget.
    Returns SciPy's `OptimizeResult`. Raises `InvalidInputError` for missing bounds or unknown `options`.
    """
    box = _box(bounds, len(x0))
    budget = _EVALUATIONS_PER_PARAMETER * len(x0) if maxfev is None else checks.whole("maxfev", maxfev, low=1)
    constraints = _listed(constraints)
    limits = _limits(constraints, checks.finite("eq_tol", eq_tol, low=0))
    options = _passed_on(options)
    stated = Problem.of(box, {"parameter_constraints": options.pop("parameter_constraints", ())})
    kept = [rule for c in constraints if isinstance(c, LinearConstraint) for rule in _linear.rules(c)]
    problem = replace(stated, parameter_constraints=[*stated.parameter_constraints, *kept])
    begin = partial(Optimizer, box, budget, parameter_constraints=problem.parameter_constraints, **options)
    checked = begin()  # bad input is refused before an evaluation is paid for
    start = _start(problem, x0)
    checked.add(start)
    report = _reporter(callback)

    def evaluate(x: Vector) -> tuple[float, dict[str, float]]:
        value = checks.output("the objective's value", fun(x.copy(), *args))
        return value, {str(i): e for i, e in enumerate(e for limit in limits for e in limit(x.copy()))}

    first = evaluate(start)  # only a call shows how many values the constraints have
    optimizer = begin(constraints=dict.fromkeys(first[1], Constraint(max=0)))
    optimizer.add(start)
    stopped = False
    try:
        while not (optimizer.done or stopped):
            (candidate,) = optimizer.ask()
            optimizer.tell(candidate.id, *(evaluate(candidate.x) if optimizer.evaluated else first))
            try:
                if report:
                    report(_progress(optimizer, start))
            except StopIteration:
                stopped = True
    except BaseException as interruption:
        result = vars(interruption)["result"] = _result(optimizer, start, _STOPPED, "the run was interrupted")
        if optimizer.best:
            interruption.add_note(
                f"The best of {result.nfev} evaluations was {result.fun!r}, at {result.x}. "
                "This exception's `result` holds it."
            )
        raise
    result = _result(optimizer, start, *_verdict(optimizer, stopped))
    if disp:
        print(result)
    return result


def _passed_on(options: dict[str, Any]) -> dict[str, Any]:
    # SciPy passes None for each argument that the user left out, and may gain more of them.
    given = {name: value for name, value in options.items() if value is not None}
    for name in given:
        if name in _UNUSED:
            why = "it takes no derivatives, and stops at maxfev or target"
            warnings.warn(f"oemde does not use {name}: {why}", RuntimeWarning, stacklevel=4)
        elif name not in _PASSED_ON:
            known = ", ".join(("maxfev", "eq_tol", "disp", *_PASSED_ON))
            raise InvalidInputError(f"oemde has no option {name!r}; it has {known}")
    return {name: value for name, value in given.items() if name in _PASSED_ON}


def _start(problem: Problem, x0: Vector) -> Vector:
    space = problem.space
    if space.has_start:
        raise InvalidInputError("x0 is the start, so the parameters in bounds cannot have one")
    start = np.clip(x0, space.cube.lower, space.cube.upper)
    if (start != x0).any():
        warnings.warn("x0 lies outside the bounds, and is moved onto them", OptimizeWarning, stacklevel=4)
    start = space.point(start)
    if not problem.cube.allows_x(start):
        message = "x0 breaks a constraint that must be kept, and is moved to the nearest point that does not"
        warnings.warn(message, OptimizeWarning, stacklevel=4)
    return problem.cube.planned(start)


def _box(bounds: Any, size: int) -> SpaceLike:
    if isinstance(bounds, list | tuple) and any(isinstance(item, Parameter) for item in bounds):
        if len(bounds) != size:
            raise InvalidInputError(f"bounds has {len(bounds)} parameters, and x0 has {size} numbers")
        return bounds
    if bounds is None:
        raise InvalidInputError("oemde needs finite bounds: give bounds=[(min, max), ...]")
    try:
        pairs = np.column_stack([bounds.lb, bounds.ub]) if isinstance(bounds, Bounds) else list(bounds)
        box = np.broadcast_to(np.array(pairs, dtype=np.float64, ndmin=2), (size, 2))
    except (TypeError, ValueError):
        raise InvalidInputError(
            f"bounds must have a (min, max) for each of x0's {size} numbers, got {checks.shown(bounds)}"
        ) from None
    for index in np.flatnonzero(~np.isfinite(box).all(axis=1)):
        raise InvalidInputError(f"oemde needs finite bounds, and x[{index}] lacks a min or a max")
    return box


def _listed(constraints: Any) -> list[Any]:
    if isinstance(constraints, dict | LinearConstraint | NonlinearConstraint):
        return [constraints]
    return [] if constraints is None else list(constraints)


def _limits(constraints: list[Any], eq_tol: float) -> list[Callable[[Vector], list[float]]]:
    """For each constraint, a function that says how far a point lies beyond each of its bounds."""
    limits: list[Callable[[Vector], list[float]]] = []
    for index, constraint in enumerate(constraints):
        with checks.within(f"constraints[{index}]"):
            limits.append(partial(_excess, _nonlinear(constraint), eq_tol))
    return limits


def _nonlinear(given: Any) -> NonlinearConstraint:
    if isinstance(given, dict) and callable(given.get("fun")):
        kind = checks.one_of("type", str(given.get("type")).lower(), ("eq", "ineq"))
        args = given.get("args", ())
        return NonlinearConstraint(lambda x: given["fun"](x, *args), 0, 0 if kind == "eq" else math.inf)
    if not isinstance(given, LinearConstraint | NonlinearConstraint):
        raise InvalidInputError(
            "expected a LinearConstraint, a NonlinearConstraint or a dict with type and fun, "
            f"got {checks.shown(given)}"
        )
    if isinstance(given, LinearConstraint):
        kept = given.keep_feasible  # those rows are parameter constraints, and need no metric
        low, high = np.where(kept, -math.inf, given.lb), np.where(kept, math.inf, given.ub)
        return NonlinearConstraint(lambda x: given.A @ x, low, high)
    if np.any(given.keep_feasible):
        raise InvalidInputError(
            "keep_feasible needs a LinearConstraint; write any other as a formula, "
            'as in options={"parameter_constraints": ["x0 * x1 <= 1"]}'
        )
    return given


def _excess(constraint: NonlinearConstraint, eq_tol: float, x: Vector) -> list[float]:
    values = np.array(_numbers(constraint.fun(x)))
    values, lower, upper = np.broadcast_arrays(values, constraint.lb, constraint.ub)
    slack = np.where(lower == upper, eq_tol, 0.0)
    with np.errstate(invalid="ignore"):
        below, above = lower - slack - values, values - upper - slack
    excess = np.concatenate([below[lower != -math.inf], above[upper != math.inf]])
    # The core takes an infinite metric for a failure, but this one is met.
    return np.where(excess == -math.inf, 0.0, excess).tolist()  # type: ignore[no-any-return]


def _numbers(returned: Any) -> list[float]:
    """A constraint's values: one number, or any nesting of lists, arrays and Series."""
    if isinstance(returned, list | tuple):
        return [number for item in returned for number in _numbers(item)]
    flat: list[float] = np.ravel(np.ma.asarray(returned, dtype=np.float64).filled(math.nan)).tolist()
    return flat


def _reporter(callback: Callable[..., object] | None) -> Callable[[OptimizeResult], object] | None:
    """SciPy tells its two kinds of callback apart by the name of the parameter."""
    if callback is None:
        return None
    if set(inspect.signature(callback).parameters) == {"intermediate_result"}:
        return lambda result: callback(intermediate_result=result)
    return lambda result: callback(result.x)


def _progress(optimizer: Optimizer, start: Vector) -> OptimizeResult:
    best, count = optimizer.best, optimizer.evaluated
    if best is None:
        return OptimizeResult(x=start.copy(), fun=math.nan, maxcv=math.nan, nfev=count, nit=count)
    if point := optimizer.recommended:
        estimate = {"x": point.x, "fun": point.value, "standard_error": point.standard_error}
        return OptimizeResult(estimate, maxcv=0.0, nfev=count, nit=count)
    violation = max([0.0, *best.metrics.values()])
    return OptimizeResult(x=best.x, fun=best.value, maxcv=violation, nfev=count, nit=count)


def _result(optimizer: Optimizer, start: Vector, status: int, message: str) -> OptimizeResult:
    progress = _progress(optimizer, start)
    return OptimizeResult(progress, status=status, message=message, success=status == 0, seed=optimizer.seed)


def _verdict(optimizer: Optimizer, stopped: bool) -> tuple[int, str]:
    best, reason = optimizer.best, optimizer.stop_reason
    if stopped or reason is None:
        return _STOPPED, "the callback raised StopIteration"
    if best is None:
        return 1, f"{reason.message}; no evaluation gave a value"
    if not best.feasible:
        return 2, f"{reason.message}; no point met the constraints"
    return int(reason is StopReason.FAILURES), reason.message
