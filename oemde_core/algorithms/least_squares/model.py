"""A model of every residual around a point: a Gaussian process whose kernel is a Taylor series.

With t = a·b, the kernel is t + q t² + q² t³/2 + q³ t⁴/6, about an unknown constant. With few results it is
the linear model of DFO-LS (Cartis and others 2019), and with more it learns the curvature of least norm.
Terms of a higher order count as independent errors, which makes distant results matter little.
The strength of the curvature, q, and that of the noise are those of the greatest posterior probability.
"""

import numpy as np

from oemde_core.arrays import Matrix, Points, Vector

# Tuned.
_CURVATURES = 10.0 ** np.arange(-7, 0.6, 0.75)
_USUAL_CURVATURE = 0.1
_CURVATURE_SPREAD = 3.0  # of the prior of log q
_TAIL = 1e-2
_NOISES = 10.0 ** np.arange(-11, 0.1, 1.0)
_NOISE_EVIDENCE = 3.0  # how much more likely, in logarithms, the results must be with noise than without
_NOISE_OVER_GAP = 10.0  # the most noise, over the least squared difference between two results
ROUNDING = 1e-4  # of the sum of squares: less noise than this is not worth averaging
# Numerical guards.
_LEAST_NOISE = 1e-14
_CONSTANT = 1e1


class ResidualModel:
    """`points` (N, D) are in a frame with the centre at 0, and most within about 1 of it.

    `outputs` (N, M) has the residuals in its first `width` columns. Only those choose the kernel.
    With `wary`, noise is not believed if two results agree too well for it.
    """

    def __init__(self, points: Points, outputs: Matrix, width: int, noisy: bool, wary: bool = False) -> None:
        self.points = points
        self._base, self._residuals = outputs[0], outputs[:, :width]
        changes = outputs - self._base
        self._size = float(np.abs(changes[:, :width]).max()) or 1.0
        self._scaled = changes[:, :width] / self._size
        self._products = points @ points.T
        for kernel in self._kernels(noisy):
            self._curvature, self._nugget = kernel
            self._solve(changes)
            if not (wary and self._is_noise_refuted()):
                break

    def _solve(self, changes: Matrix) -> None:
        covariance = self._covariances(np.array([self._curvature]), np.array([self._nugget]))[0]
        roots = np.sqrt(covariance.diagonal())
        self._whitener = np.linalg.inv(np.linalg.cholesky(covariance / np.outer(roots, roots))) / roots
        whitened = self._whitener @ changes
        self._weights = self._whitener.T @ whitened
        misfit = float(((whitened[:, : self._scaled.shape[1]] / self._size) ** 2).sum())
        self._variance = misfit / max(len(changes) - 1, 1)

    def _is_noise_refuted(self) -> bool:
        """Noise parts any two results, while the curvature that passes for it in a wide box does not.

        Rounding is let be, since it can make results equal.
        """
        if self.noise <= ROUNDING * (self._residuals**2).sum(axis=1).min():
            return False
        products = self._scaled @ self._scaled.T
        gaps = products.diagonal() + products.diagonal()[:, None] - 2 * products
        return bool(self.noise > _NOISE_OVER_GAP * gaps[np.triu_indices(len(gaps), 1)].min() * self._size**2)

    @property
    def noise(self) -> float:
        """The estimated variances of the residuals' noise, summed."""
        return self._variance * self._nugget * self._size**2 if self._nugget > _LEAST_NOISE else 0.0

    def _coefficients(self, curvature: Matrix | float) -> list[Matrix | float]:
        return [_CONSTANT, 1.0, curvature, curvature**2 / 2, curvature**3 / 6]

    def _kernel(self, products: Matrix, curvature: Matrix | float, derivative: int = 0) -> Matrix:
        coefficients = self._coefficients(curvature)
        for _ in range(derivative):
            coefficients = [power * each for power, each in enumerate(coefficients)][1:]
        total = np.zeros(())
        for coefficient in reversed(coefficients):
            total = total * products + coefficient
        return total

    def _covariances(self, curvatures: Vector, nuggets: Vector) -> Matrix:
        """One (N, N) matrix for each pair."""
        covariances = self._kernel(self._products, curvatures[:, None, None])
        squares, index = self._products.diagonal(), np.arange(len(self.points))
        tail = _TAIL * curvatures[:, None] ** 2 * squares**3 * (1 + curvatures[:, None] * squares) ** 2
        covariances[:, index, index] *= 1 + _LEAST_NOISE * len(index)
        covariances[:, index, index] += tail + nuggets[:, None]
        return covariances

    def _kernels(self, noisy: bool) -> list[tuple[float, float]]:
        """Each a curvature and a nugget: the likeliest, and after one with noise the likeliest without."""
        count, dimension = self.points.shape
        if count <= dimension + 1:
            return [(_USUAL_CURVATURE, _LEAST_NOISE)]
        factor = self._scaled
        if factor.shape[1] > count:
            values, vectors = np.linalg.eigh(factor @ factor.T)
            factor = vectors * np.sqrt(np.maximum(values, 0))
        exact = self._surprises(factor, _CURVATURES, np.full(len(_CURVATURES), _LEAST_NOISE))
        curvature = float(_CURVATURES[exact.argmin()])
        if count <= (dimension + 2 if noisy else 2 * dimension + 1):
            return [(curvature, _LEAST_NOISE)]
        nugget = _NOISES[self._surprises(factor, np.full(len(_NOISES), curvature / 10), _NOISES).argmin()]
        rough = self._surprises(factor, _CURVATURES, np.full(len(_CURVATURES), nugget))
        if rough.min() + (0 if noisy else _NOISE_EVIDENCE) < exact.min():
            return [(float(_CURVATURES[rough.argmin()]), float(nugget)), (curvature, _LEAST_NOISE)]
        return [(curvature, _LEAST_NOISE)]

    def _surprises(self, factor: Matrix, curvatures: Vector, nuggets: Vector) -> Vector:
        """The negative log posterior of each kernel, with the outputs' variance at its likeliest."""
        covariances = self._covariances(curvatures, nuggets)
        roots = np.sqrt(covariances.diagonal(axis1=1, axis2=2))
        lower = np.linalg.cholesky(covariances / (roots[:, :, None] * roots[:, None, :]))
        misfits = (np.linalg.solve(lower, factor / roots[:, :, None]) ** 2).sum(axis=(1, 2))
        volumes = np.log(lower.diagonal(axis1=1, axis2=2) * roots).sum(axis=1)
        priors = (np.log(curvatures / _USUAL_CURVATURE) / _CURVATURE_SPREAD) ** 2 / 2
        surprises: Vector = (len(factor) - 1) / 2 * np.log(misfits + 1e-300) + volumes + priors
        return surprises

    def predict(self, point: Vector) -> Vector:
        return np.asarray(self._base + self._kernel(self.points @ point, self._curvature) @ self._weights)

    def jacobian(self, point: Vector) -> Matrix:
        """(D, M)."""
        return np.asarray(
            (self.points.T * self._kernel(self.points @ point, self._curvature, 1)) @ self._weights
        )

    def hessian(self, point: Vector, factors: Vector) -> Matrix:
        """(D, D), of the outputs' sum with these factors (M,)."""
        bends = self._kernel(self.points @ point, self._curvature, 2) * (self._weights @ factors)
        return np.asarray((self.points.T * bends) @ self.points)

    def slope_error(self) -> Matrix:
        """E (D, D): at the centre, v·Ev is the expected squared error of the residuals' change along v."""
        explained = self._whitener @ self.points
        values, vectors = np.linalg.eigh(np.eye(self.points.shape[1]) - explained.T @ explained)
        floored = np.maximum(values, _LEAST_NOISE * _CONSTANT)
        return np.asarray((vectors * floored) @ vectors.T * (self._variance * self._size**2))

    def surplus(self) -> tuple[float, float]:
        """What noise adds to a sum of squares, and the standard error of that, from the better half."""
        fitted = self._base + self._kernel(self._products, self._curvature) @ self._weights
        smooth = (fitted[:, : self._residuals.shape[1]] ** 2).sum(axis=1)
        better = smooth.argsort()[: max(len(smooth) // 2, 3)]
        gaps = ((self._residuals**2).sum(axis=1) - smooth)[better]
        return float(gaps.mean()), float(np.sqrt(2 * gaps.var(ddof=1) / len(gaps)))


def separate(jacobian: Matrix, error: Matrix, basis: Matrix) -> tuple[Matrix, Vector]:
    """Independent directions (D, n) within the columns of `basis`, and the residuals' change along each.

    Each is as long as makes the error of that change 1. `error` is as `ResidualModel.slope_error` gives it.
    """
    values, vectors = np.linalg.eigh(basis.T @ error @ basis)
    unit = basis @ vectors / np.sqrt(np.maximum(values, 1e-15 * values.max(initial=0) + 1e-200))
    changes = unit.T @ jacobian
    padded = np.pad(changes, ((0, 0), (0, max(len(changes) - changes.shape[1], 0))))
    rotation, sizes, _ = np.linalg.svd(padded, full_matrices=False)
    return unit @ rotation, sizes
