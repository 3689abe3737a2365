"""The algorithms' forms for several objectives. See docs/objectives.md."""

from oemde_core.algorithms.base import Recipe
from oemde_core.algorithms.fronts.dominance import ParetoDE
from oemde_core.algorithms.fronts.hypervolume import ParetoPlus
from oemde_core.algorithms.micro_de import MicroDE
from oemde_core.algorithms.plus import Plus
from oemde_core.checks import InvalidInputError

__all__: list[str] = []


def for_objectives(recipe: Recipe, thresholds: tuple[float, ...]) -> Recipe:
    """There is one threshold for each objective, signed as in a score."""
    if isinstance(recipe, Plus):
        return ParetoPlus(thresholds)
    if isinstance(recipe, MicroDE):
        return ParetoDE(recipe, thresholds)
    raise InvalidInputError("this algorithm takes one objective; for several, use oemde-plus or oemde")
