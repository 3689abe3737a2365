"""The formula language of docs/formulas.md. A formula is parsed to a tree, and never given to `eval`."""

from oemde_core.formulas.checking import COLUMN, NUMBER, Kind, Scope, kind_of
from oemde_core.formulas.evaluation import UndefinedError
from oemde_core.formulas.formula import Comparison, Formula
from oemde_core.formulas.linear import Linear
from oemde_core.formulas.tokens import names_in

__all__ = [
    "COLUMN",
    "NUMBER",
    "Comparison",
    "Formula",
    "Kind",
    "Linear",
    "Scope",
    "UndefinedError",
    "kind_of",
    "names_in",
]
