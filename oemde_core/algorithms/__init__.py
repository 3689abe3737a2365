"""The algorithms by name, and their settings."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypedDict

from oemde_core import checks
from oemde_core.algorithms import operators
from oemde_core.algorithms.base import Recipe
from oemde_core.algorithms.least_squares import LeastSquares
from oemde_core.algorithms.micro_de import EMDE, MDE, MDEVM, ODE, OEMDE, OIEMDE
from oemde_core.algorithms.pajde import PAjDE
from oemde_core.algorithms.plus import Plus
from oemde_core.algorithms.ujade import MicroJADE
from oemde_core.checks import InvalidInputError

__all__: list[str] = []

ALGORITHMS: dict[str, Recipe] = {
    "oemde-plus": Plus(),
    "oemde": OEMDE,
    "oiemde": OIEMDE,
    "emde": EMDE,
    "mdevm": MDEVM,
    "mde": MDE,
    "ode": ODE,
    "ujade": MicroJADE(),
    "pajde": PAjDE(),
}

MAX_POPULATION = 1000


class Settings(TypedDict, total=False):
    """Keyword arguments that tune an algorithm."""

    population: int
    crossover_rate: float
    f_min: float
    f_max: float
    schemes: Sequence[str]
    bound_handling: str
    schedule: str


def _schemes(field: str, given: object) -> tuple[str, ...]:
    if not isinstance(given, list | tuple) or not 1 <= len(given) <= 100:
        raise InvalidInputError(f"{field} must be a list of some of {', '.join(operators.SCHEMES)}")
    return tuple(checks.one_of(f"each of {field}", scheme, operators.SCHEMES) for scheme in given)


_CHECKS: dict[str, Callable[[str, object], object]] = {
    "population": partial(checks.whole, low=1, high=MAX_POPULATION),
    "crossover_rate": partial(checks.finite, low=0, high=1),
    "f_min": partial(checks.finite, low=0, high=10),
    "f_max": partial(checks.finite, low=0, high=10),
    "schemes": _schemes,
    "bound_handling": partial(checks.one_of, known=operators.BOUND_HANDLING),
    "schedule": partial(checks.one_of, known=("generational", "steady")),
}


def checked_settings(settings: Mapping[str, object]) -> dict[str, Any]:
    """Check each setting by itself. How they fit together is the algorithm's business."""
    for name in settings.keys() - _CHECKS.keys():
        hint = checks.suggestion(name, _CHECKS) or f"; the settings are {', '.join(_CHECKS)}"
        raise InvalidInputError(f"there is no setting {name!r}{hint}")
    return {name: _CHECKS[name](name, value) for name, value in settings.items() if value is not None}


def default_for(settings: Mapping[str, object]) -> str:
    """The algorithm of a problem that names none."""
    return "oemde" if settings else "oemde-plus"  # the settings are those of differential evolution


def sorts_choices(name: str | None) -> bool:
    """Whether it takes a choice of numbers in their order. The published methods take it as listed."""
    return isinstance(ALGORITHMS.get(name or ""), Plus)


def configure(name: str, settings: Mapping[str, Any], noisy: bool = False, is_fit: bool = False) -> Recipe:
    recipe: Any = ALGORITHMS[checks.one_of("algorithm", name, ALGORITHMS)]
    for setting in settings.keys() - set(recipe.TUNABLE):
        has = ", ".join(recipe.TUNABLE) or "none"
        raise InvalidInputError(f"the algorithm {name} has no setting {setting}; it has {has}")
    configured: Recipe = replace(recipe, **settings)
    if not isinstance(configured, Plus):
        return configured
    plus = replace(configured, noisy=noisy)
    return LeastSquares(plus) if is_fit else plus


def settings_of(recipe: Recipe) -> dict[str, Any]:
    return {name: getattr(recipe, name) for name in recipe.TUNABLE}


def state_version(recipe: Recipe) -> int:
    return getattr(recipe, "STATE_VERSION", 1)
