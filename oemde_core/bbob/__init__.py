"""The 24 noiseless BBOB functions (Hansen, Finck, Ros and Auger), with the same instances as COCO.

`FUNCTIONS` holds their numbers.

>>> f = problem(function=8, dimension=10, instance=1)
>>> f(f.optimum) == f.optimum_value
True
"""

from oemde_core.bbob._problem import FUNCTIONS, Problem, problem

__all__ = ["FUNCTIONS", "Problem", "problem"]
