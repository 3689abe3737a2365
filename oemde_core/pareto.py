"""The arithmetic of trade-offs. Each row of `values` (n, m) is one result's objectives; smaller is better."""

import numpy as np

from oemde_core.arrays import Indices, Mask, Matrix, Vector

_BLOCK = 256  # rows compared with all others at once
_RAYS = 4096  # of a hypervolume's estimate
_MAX_SWEPT = 2000  # rows of three objectives whose hypervolume is worked out exactly


def dominates(these: Matrix, those: Matrix) -> Mask:
    """For each pair (i, j), whether these[i] is better than those[j] in one objective and worse in none."""
    no_worse = np.ones((len(these), len(those)), bool)
    better = np.zeros_like(no_worse)
    for mine, theirs in zip(these.T, those.T, strict=True):
        no_worse &= mine[:, None] <= theirs
        better |= mine[:, None] < theirs
    return no_worse & better


def non_dominated(values: Matrix) -> Mask:
    """Which rows no other dominates. Equal rows do not dominate each other."""
    order = np.lexsort(values.T[::-1])  # a row's dominators come before it
    kept = np.zeros(len(values), bool)
    if values.shape[1] == 2 and len(values):
        distinct, copies = np.unique(values, axis=0, return_inverse=True)
        lowest_before = np.minimum.accumulate(np.append(np.inf, distinct[:-1, 1]))
        return np.asarray((distinct[:, 1] < lowest_before)[copies.ravel()])
    for start in range(0, len(values), _BLOCK):
        rows = order[start : start + _BLOCK]
        kept[rows] = True
        kept[rows] = ~dominates(values[kept], values[rows]).any(axis=0)
    return kept


def layers(beats: Mask) -> Indices:
    """Non-dominated sorting (Deb and others 2002): 0 where no row beats a row, 1 where only those do, ..."""
    layer = np.full(len(beats), -1)
    above = beats.sum(axis=0)
    while (current := (above == 0) & (layer < 0)).any():
        layer[current] = layer.max() + 1
        above -= beats[current].sum(axis=0)
    return layer


def scaled(values: Matrix) -> Matrix:
    """With each objective's lowest at 0, and its highest at 1."""
    halves = values / 2  # so that no difference overflows
    span = np.ptp(halves, axis=0)
    return np.asarray((halves - halves.min(axis=0)) / np.where(span > 0, span, 1.0))


def crowding(values: Matrix) -> Vector:
    """The crowding distance: the gap between a row's two neighbours, summed over the scaled objectives."""
    distances = np.zeros(len(values))
    for column in scaled(values).T:
        order = column.argsort(kind="stable")
        distances[order[1:-1]] += column[order[2:]] - column[order[:-2]]
        if column.any():
            distances[order[[0, -1]]] = np.inf
    return distances


def spread_out(values: Matrix, count: int) -> Indices:
    """Up to `count` rows that cover the rest: each objective's best, then always the farthest from those."""
    if len(values) <= count:
        return np.arange(len(values))
    points = scaled(values)
    extremes = list(dict.fromkeys(points.argmin(axis=0).tolist()))
    gaps = np.full(len(points), np.inf)
    chosen = []
    for turn in range(count):
        row = extremes[turn] if turn < len(extremes) else int(gaps.argmax())
        gaps = np.minimum(gaps, ((points - points[row]) ** 2).sum(axis=1))
        gaps[row] = -1
        chosen.append(row)
    return np.sort(chosen)


def rays(rng: np.random.Generator, count: int, dimension: int) -> Matrix:
    """Directions of length 1 with positive coordinates, uniform over all such: (count, dimension)."""
    if dimension == 2:
        angles = (np.arange(count) + rng.uniform(0.01, 0.99)) * (np.pi / 2 / count)
        return np.column_stack([np.cos(angles), np.sin(angles)])
    directions = np.abs(rng.normal(size=(count, dimension))) + 1e-9
    return np.asarray(directions / np.linalg.norm(directions, axis=1, keepdims=True))


def reach(margins: Matrix, directions: Matrix) -> Matrix:
    """How far each ray runs from the reference point inside each row's box: (n, m) and (r, m) to (n, r).

    `margins` is the reference point less the values. The hypervolume is proportional to the mean, over the
    rays, of the longest reach to the power m (Golovin and Zhang 2020).
    """
    lengths: Matrix = margins[:, :1] / directions[:, 0]
    for objective in range(1, margins.shape[1]):
        np.minimum(lengths, margins[:, objective, None] / directions[:, objective], out=lengths)
    return lengths


def hypervolume(values: Matrix, reference: Vector) -> float:
    """The volume that the rows dominate, up to `reference`.

    It is exact for two objectives, and for three with up to 2,000 rows. Otherwise it is estimated along rays.
    """
    margins = (reference - values)[(values < reference).all(axis=1)]
    count, dimension = margins.shape
    if not count:
        return 0.0
    if dimension == 2:
        return _area(margins[np.argsort(-margins[:, 0])])
    if dimension == 3 and count <= _MAX_SWEPT:
        margins = margins[np.argsort(-margins[:, 0])]
        heights = np.unique(margins[:, 2])
        areas = [_area(margins[margins[:, 2] >= height]) for height in heights]
        return float(np.diff(heights, prepend=0) @ areas)
    box = margins.max(axis=0)
    directions = rays(np.random.default_rng(0), _RAYS, dimension)
    blocks = (margins[start : start + _BLOCK] / box for start in range(0, count, _BLOCK))
    longest = np.max([reach(block, directions).max(axis=0) for block in blocks], axis=0)
    whole = reach(np.ones((1, dimension)), directions)
    return float(box.prod() * (longest**dimension).sum() / (whole**dimension).sum())


def _area(margins: Matrix) -> float:
    """Of the boxes of the first two columns. The widest comes first."""
    return float(margins[:, 0] @ np.diff(np.maximum.accumulate(margins[:, 1]), prepend=0))
