"""Parameter constraints, called rules here: conditions on a point that are known before it is evaluated."""

from oemde_core.rules.region import RuledCube
from oemde_core.rules.rules import Rules

__all__ = ["RuledCube", "Rules"]
