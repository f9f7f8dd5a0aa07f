"""A shallow copy for plain objects, at a fifth of the cost of `copy.copy`. Each checkpoint of a track makes many."""

from typing import TypeVar

T = TypeVar("T")


def shallow(original: T) -> T:
    twin = object.__new__(type(original))
    twin.__dict__ = original.__dict__.copy()
    return twin
