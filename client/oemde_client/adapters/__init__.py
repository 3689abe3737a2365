"""oemde inside other tools: the modules `scipy`, `optuna` and `gest`, each with an extra of its name."""

from collections.abc import Iterator
from contextlib import contextmanager

__all__: list[str] = []

_INSTALL = {
    "gest": 'pip install "gest-api>=0.2,<0.3"',
    "optuna": 'pip install "optuna>=5"',
    "scipy": 'pip install "scipy>=1.13"',
}


@contextmanager
def needs(extra: str) -> Iterator[None]:
    """Around an adapter's imports of its library."""
    try:
        yield
    except ModuleNotFoundError as error:
        hint = f"the {extra} adapter needs its extra ({error}): {_INSTALL[extra]}"
        raise ModuleNotFoundError(hint, name=error.name) from None
