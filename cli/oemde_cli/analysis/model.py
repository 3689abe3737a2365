"""A small Gaussian process with a weight for each parameter, in NumPy, which is all that oemde requires."""

import numpy as np

from oemde_core.arrays import Points, Vector

_STEPS = 40
_PENALTY = 0.5  # on each inverse length scale, so that a parameter with no evidence for it drops out


class Model:
    """A Matérn 5/2 kernel. Two values of a `categorical` parameter are either the same or one apart."""

    def __init__(self, points: Points, targets: Vector, categorical: np.ndarray) -> None:
        self._points, self._categorical = points, categorical
        dimension = points.shape[1]
        gaps = self._gaps(points)
        # The logarithms of the weights and of the noise climb the likelihood by the signs of its slopes.
        logs = np.append(np.full(dimension, -np.log(dimension)), -3.0)
        sizes, last = np.full_like(logs, 0.3), np.zeros_like(logs)
        for _ in range(_STEPS):
            self._weights, noise = np.exp(logs[:-1]), np.exp(logs[-1])
            kernel, slope = _matern(gaps @ self._weights)
            inverse = np.linalg.inv(kernel + noise * np.eye(len(points)))
            self._coefficients = solved = inverse @ targets
            pull = (
                np.outer(solved, solved) * len(points) / max(float(solved @ targets), 1e-12) - inverse
            ) / 2
            by_weight = np.tensordot(pull * slope, gaps) * self._weights - _PENALTY * np.sqrt(self._weights)
            signs = np.sign(np.append(by_weight, np.trace(pull)))
            sizes = np.minimum(sizes * np.where(signs * last < 0, 0.5, 1.2), 1)
            logs, last = np.clip(logs + sizes * signs, -14, 6), signs

    def predict(self, points: Points) -> Vector:
        predicted: Vector = _matern(self._gaps(points) @ self._weights)[0] @ self._coefficients
        return predicted

    def _gaps(self, points: Points) -> Points:
        """The squared distance on each axis, from each of these points to each of the model's."""
        gaps: Points = (points[:, None] - self._points) ** 2
        gaps[..., self._categorical] = gaps[..., self._categorical] > 0
        return gaps


def _matern(squares: Points) -> tuple[Points, Points]:
    """The kernel, and its derivative by the squared distance."""
    distance = np.sqrt(5 * squares)
    decay = np.exp(-distance)
    return (1 + distance + distance**2 / 3) * decay, -5 / 6 * (1 + distance) * decay
