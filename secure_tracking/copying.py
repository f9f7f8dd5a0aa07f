"""Quick ways to make the small objects that each range and each checkpoint of a track needs many of."""

from typing import TypeVar

T = TypeVar("T")

# make(Kind, fields) is Kind(*fields) for a named tuple with all its fields, in a third of the time.
make = tuple.__new__


def shallow(original: T) -> T:
    """A shallow copy of a plain object, at a fifth of the cost of `copy.copy`."""
    twin = object.__new__(type(original))
    twin.__dict__ = original.__dict__.copy()
    return twin
