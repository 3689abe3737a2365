"""The shape of a trust region, which is learned from the models' Hessians.

This is our own. Each model moves the shape a small part of the way towards the one in which its Hessian
would be round. So the shape averages the curvature over many models, much as CMA-ES averages its steps.
The scale of each coordinate takes fewer models to learn, so it has a rate of its own.
"""

import numpy as np

from oemde_core.arrays import Matrix

# Tuned.
_LEARNING_RATE = 0.2  # over the dimension
_DIAGONAL_RATE = 0.05
_MAX_LESSON = 200  # the largest ratio of curvatures that one model is believed
_MAX_ELONGATION = 1e5
_LONGEST_AXIS = 1.0  # half of the cube's side


def radius_and_shape(axes: Matrix) -> tuple[float, Matrix]:
    """For an ellipsoid with these axes in rows: the radius of an equal ball, and the axes over that."""
    radius = float(np.exp(np.linalg.slogdet(axes)[1] / len(axes)))
    return radius, axes / radius


def adapted(shape: Matrix, hessian: Matrix, radius: float) -> Matrix:
    """The next shape. Its rows are the region's axes at a radius of 1, and `hessian` is in their frame."""
    curvatures, directions = np.linalg.eigh(hessian)
    curvatures = np.abs(curvatures) + 1e-300
    logs = np.log(np.maximum(curvatures / curvatures.max(), 1 / _MAX_LESSON))
    stretches = np.exp(-_LEARNING_RATE / len(shape) * (logs - logs.mean()))
    columns = shape.T @ (directions * stretches)
    shares = (np.linalg.inv(shape) @ directions) ** 2  # of each direction in each coordinate
    diagonal = np.log(shares @ np.exp(logs) / shares.sum(axis=1))
    columns *= np.exp(-_DIAGONAL_RATE * (diagonal - diagonal.mean()))[:, None]
    axes, lengths, _ = np.linalg.svd(columns)
    lengths = np.maximum(lengths, lengths[0] / _MAX_ELONGATION)
    lengths /= np.exp(np.log(lengths).mean())
    lengths = np.minimum(lengths, max(_LONGEST_AXIS / radius, 1))
    adapted_shape: Matrix = np.ascontiguousarray((axes * lengths).T)
    return adapted_shape
