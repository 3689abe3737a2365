"""Covariance matrix adaptation: a normal distribution that learns the shape of a valley from ranked points.

The distribution is N(mean, sigma² S C S), where S is diagonal and C is a correlation matrix. This is
CMA-ES with negative weights (Hansen 2016) and diagonal decoding (Akimoto and Hansen 2020), whose learning
rates it uses. Departures:

- The number of points may change from one update to the next.
- The points need not be its own samples, so long steps are shortened first (Hansen 2011).
- Above `DENSE_LIMIT` dimensions C stays the identity, as in sep-CMA-ES.
"""

import math
from functools import lru_cache

import numpy as np

from oemde_core.algorithms.plus.limits import DENSE_LIMIT
from oemde_core.algorithms.plus.part import Part
from oemde_core.arrays import Matrix, Points, Vector

_MAX_SHRINK = 0.75  # published: one update takes at most this share of the variance in any direction
_MAX_CONDITION = 1e15  # numerical guard, on C


@lru_cache(maxsize=64)
def _recombination(count: int) -> tuple[Vector, Vector, float]:
    """The weights of the better half and of the worse half, each with a sum of 1, and mu_eff."""
    raw = math.log((count + 1) / 2) - np.log(np.arange(1, count + 1))
    positive = np.maximum(raw, 0)
    negative = np.maximum(-raw, 0)
    positive /= positive.sum()
    return positive, negative / negative.sum(), float(1 / (positive @ positive))


def _learning_rates(dimension: int, freedom: float, mu_eff: float, count: int) -> tuple[float, float, float]:
    """c_1, c_mu and c_c, for a matrix with this many degrees of freedom."""
    c_1 = 1 / (2 * (freedom / dimension + 1) * (dimension + 1) ** 0.75 + mu_eff / 2)
    c_mu = min((mu_eff + 1 / mu_eff - 2 + count / (2 * (count + 5))) * c_1, 1 - c_1)
    return c_1, c_mu, math.sqrt(mu_eff * c_1) / 2


class Distribution(Part):
    def __init__(self, dimension: int) -> None:
        self._dimension = dimension
        self._dense = dimension <= DENSE_LIMIT
        self.reset(np.zeros(dimension), 1.0)

    def reset(self, mean: Vector, sigma: float) -> None:
        n = self._dimension
        size = n if self._dense else 0
        self.mean = mean
        self.sigma = sigma
        self.scales = np.ones(n)  # the diagonal of S
        self.correlation = np.eye(size)  # C
        self.p_sigma = np.zeros(n)  # the evolution paths: of sigma,
        self.p_c = np.zeros(n)  # of C,
        self.p_scales = np.zeros(n)  # and of S
        # Terms of C's update wait until there are as many as it has rows, so that it is seldom factored.
        self.pending_directions = np.empty((0, size))
        self.pending_weights = np.empty(0)
        self.updates = 0
        self._factors: tuple[Matrix, Matrix, float] | None = None

    @property
    def deviations(self) -> Vector:
        """The standard deviation of each coordinate."""
        return self.sigma * self.scales

    @property
    def elongation(self) -> float:
        """The longest axis of C over the shortest."""
        return self._factored()[2] if self._dense else 1.0

    def sample(self, count: int, rng: np.random.Generator) -> Points:
        z = rng.standard_normal((count, self._dimension))
        return self.mean + self.deviations * (z @ self._factored()[0] if self._dense else z)

    def whitening(self) -> Matrix:
        """W, such that (x - mean) @ W is standard normal."""
        return self._factored()[1] / self.deviations[:, None]

    def update(self, points: Points) -> None:
        """Move towards the better of these points, which come best first."""
        n = self._dimension
        positive, negative, mu_eff = _recombination(len(points))
        z = self._decorrelate((points - self.mean) / self.deviations)
        lengths = np.sqrt((z * z).sum(axis=1)) + 1e-300
        shortening = np.minimum(1, (math.sqrt(n) + 2 * n / (n + 2)) / lengths)
        shift = (positive * shortening) @ (points - self.mean)
        z *= np.where(negative > 0, math.sqrt(n) / lengths, shortening)[:, None]

        # Cumulative step-size adaptation.
        c_sigma = (mu_eff + 2) / (n + mu_eff + 5)
        d_sigma = 1 + c_sigma + 2 * max(0, math.sqrt((mu_eff - 1) / (n + 1)) - 1)
        chi_n = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))
        self.updates += 1
        self.p_sigma = (1 - c_sigma) * self.p_sigma + math.sqrt(c_sigma * (2 - c_sigma) * mu_eff) * (
            positive @ z
        )
        path_length = float(np.linalg.norm(self.p_sigma)) / chi_n  # 1 under random selection
        path_length /= math.sqrt(1 - (1 - c_sigma) ** (2 * self.updates))
        h_sigma = 1.0 if path_length < 1.4 + 2 / (n + 1) else 0.0
        y = h_sigma * math.sqrt(mu_eff) * shift / self.sigma

        # The rank-one and rank-mu updates, of C and of S.
        if self._dense:
            self.p_c, directions, weights = self._update_terms(self.p_c, n * (n + 1) / 2, y, z)
            self.pending_directions = np.vstack([self.pending_directions, directions])
            self.pending_weights = np.concatenate([self.pending_weights, weights])
        self.p_scales, directions, weights = self._update_terms(self.p_scales, n, y, z)
        beta = max(1, self.elongation - 1)  # S learns slowly where C is far from the identity
        self.scales = self.scales * np.exp(weights @ (directions**2 - 1) / (2 * beta))
        if self._dense and len(self.pending_weights) >= n:
            self._update_correlation()

        self.mean = self.mean + shift
        self.sigma *= math.exp(min(1, c_sigma / d_sigma * (path_length - 1)))

    def _update_terms(
        self, path: Vector, freedom: float, y: Vector, z: Points
    ) -> tuple[Vector, Points, Vector]:
        """The path after the step `y`; whitened directions; and how much to widen along each."""
        positive, negative, mu_eff = _recombination(len(z))
        c_1, c_mu, c_c = _learning_rates(self._dimension, freedom, mu_eff, len(z))
        path = (1 - c_c) * path + math.sqrt(c_c * (2 - c_c)) * y
        alpha = 1 + min(c_1 / c_mu, 2 / float(negative @ negative) / (mu_eff + 2))
        directions = np.vstack([self._decorrelate(path / self.scales), z])
        return path, directions, np.concatenate([[c_1], c_mu * (positive - alpha * negative)])

    def _update_correlation(self) -> None:
        identity = np.eye(self._dimension)
        root = self._factored()[0]
        directions, weights = self.pending_directions, self.pending_weights
        change = (directions.T * weights) @ directions - weights.sum() * identity
        change *= _MAX_SHRINK / max(_MAX_SHRINK, -np.linalg.eigvalsh(change)[0])
        self._take(root @ (identity + change) @ root)
        self.pending_directions = directions[:0]
        self.pending_weights = weights[:0]

    def take_shape(self, shape: Matrix) -> None:
        """Stretch a distribution that is still round, so that its axes lie along the rows of `shape`."""
        self._take(shape.T @ shape)

    def _take(self, covariance: Matrix) -> None:
        """Split a covariance matrix, in units of the present scales, into S and C."""
        spread = np.sqrt(covariance.diagonal())
        self.scales = self.scales * spread
        self.correlation = covariance / np.outer(spread, spread)
        self._factors = None

    def _decorrelate(self, steps: Points) -> Points:
        return steps @ self._factored()[1] if self._dense else steps

    def _factored(self) -> tuple[Matrix, Matrix, float]:
        """C to the powers of 1/2 and -1/2, and the elongation."""
        if self._factors is None:
            values, axes = np.linalg.eigh(self.correlation)
            lengths = np.sqrt(np.maximum(values, values[-1] / _MAX_CONDITION))
            self._factors = (axes * lengths) @ axes.T, (axes / lengths) @ axes.T, lengths[-1] / lengths[0]
        return self._factors
