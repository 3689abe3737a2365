"""Names for the arrays that the core passes around."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]  # one point, or one number for each point
Points: TypeAlias = NDArray[np.float64]  # one point in each row
Matrix: TypeAlias = NDArray[np.float64]  # any other table of numbers
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
