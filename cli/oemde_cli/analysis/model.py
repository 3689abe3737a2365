"""A small Gaussian process with weights for each parameter, in NumPy, which is all that oemde requires."""

import numpy as np

from oemde_core.arrays import Mask, Matrix, Points, Vector

_STEPS = 40
_PENALTY = 0.5  # on each inverse length scale, so that a parameter with no evidence for it drops out
_LEAST_LOG, _MOST_LOG = -20, 6  # of any weight
_JITTER = 1e-10  # of the prior variance


class Model:
    """A parabola in each parameter, plus a Matérn 5/2 term for what those miss, plus noise.

    Two values of a `categorical` parameter are either the same or one apart, and it has no parabola.
    """

    def __init__(self, points: Points, targets: Vector, categorical: Mask) -> None:
        self._points, self._categorical = points, categorical
        count, dimension = points.shape
        gaps, self._terms = self._gaps(points), self._terms_at(points)
        # The logarithms of the weights climb the likelihood by the signs of its slopes (Rprop).
        lengths = [dimension, self._terms.shape[1], 1, 1]
        logs = np.repeat([-np.log(dimension), -np.log(dimension), 0, -3], lengths)
        sizes, last = np.full_like(logs, 0.3), np.zeros_like(logs)
        for _ in range(_STEPS):
            weights = np.split(np.exp(logs), np.cumsum(lengths[:-1]))
            self._axis_weights, self._term_weights, self._roughness, noise = weights
            matern, slope = _matern(gaps @ self._axis_weights)
            kernel = self._roughness * matern + (self._terms * self._term_weights) @ self._terms.T
            self._inverse = np.linalg.inv(kernel + (noise + _JITTER * kernel.max()) * np.eye(count))
            self._coefficients = solved = self._inverse @ targets
            self._variance = max(float(solved @ targets), 1e-300) / count

            by_kernel = (np.outer(solved, solved) / self._variance - self._inverse) / 2
            by_axis = self._roughness * np.tensordot(by_kernel * slope, gaps) * self._axis_weights
            by_term = ((by_kernel @ self._terms) * self._terms).sum(axis=0)
            by_axis -= _PENALTY * np.sqrt(self._axis_weights)
            signs = np.sign([*by_axis, *by_term, (by_kernel * matern).sum(), np.trace(by_kernel)])
            sizes = np.minimum(sizes * np.where(signs * last < 0, 0.5, 1.2), 1)
            logs, last = np.clip(logs + sizes * signs, _LEAST_LOG, _MOST_LOG), signs

    def predict(self, points: Points) -> Vector:
        predicted: Vector = self._covariances(points) @ self._coefficients
        return predicted

    def doubt(self, points: Points) -> float:
        """The mean variance of its predictions at these points, without the noise."""
        covariances = self._covariances(points)
        priors = self._roughness + self._terms_at(points) ** 2 @ self._term_weights
        explained = ((covariances @ self._inverse) * covariances).sum(axis=1)
        # An exact fit drives the likeliest scale to zero, even along directions that no result has tried.
        least_scale = float(self.predict(points).var() / np.mean(priors - self._term_weights[0]))
        return max(self._variance, least_scale) * float(np.mean(np.abs(priors - explained)))

    def _covariances(self, points: Points) -> Matrix:
        rough = self._roughness * _matern(self._gaps(points) @ self._axis_weights)[0]
        covariances: Matrix = rough + (self._terms_at(points) * self._term_weights) @ self._terms.T
        return covariances

    def _terms_at(self, points: Points) -> Matrix:
        numbers = points[:, ~self._categorical]
        return np.column_stack([np.ones(len(points)), numbers, numbers**2])

    def _gaps(self, points: Points) -> Points:
        """The squared distance on each axis, from each of these points to each of the model's."""
        gaps: Points = (points[:, None] - self._points) ** 2
        gaps[..., self._categorical] = gaps[..., self._categorical] > 1e-12
        return gaps


def _matern(squares: Points) -> tuple[Points, Points]:
    """The kernel, and its derivative by the squared distance."""
    distance = np.sqrt(5 * squares)
    decay = np.exp(-distance)
    return (1 + distance + distance**2 / 3) * decay, -5 / 6 * (1 + distance) * decay
