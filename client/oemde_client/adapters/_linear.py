"""SciPy's linear constraints as parameter constraints."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.optimize import LinearConstraint
from scipy.sparse import issparse


def rules(constraint: LinearConstraint) -> Iterator[str]:
    """A formula for each bound of each row that has `keep_feasible`."""
    for row in np.flatnonzero(constraint.keep_feasible):
        weights = constraint.A.tocsr()[[row]].toarray()[0] if issparse(constraint.A) else constraint.A[row]
        terms = [f"{weight!r}*x{index}" for index, weight in enumerate(weights.tolist()) if weight]
        total = " + ".join(terms) or "0*x0"
        low, high = float(constraint.lb[row]), float(constraint.ub[row])
        if low == high:
            yield f"{total} == {low!r}"
            continue
        if low != -math.inf:
            yield f"{total} >= {low!r}"
        if high != math.inf:
            yield f"{total} <= {high!r}"
