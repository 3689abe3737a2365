"""The sizes at which a method gives way to a cheaper one. All are tuned."""

#: Up to this dimension there are full matrices and models. Above, time and state grow linearly.
DENSE_LIMIT = 100
#: The most results that one model is fitted to. A fit costs the cube of this.
MAX_MODEL_POINTS = 250


def quadratic_terms(dimension: int) -> int:
    return (dimension + 1) * (dimension + 2) // 2
