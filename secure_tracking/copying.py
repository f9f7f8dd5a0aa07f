"""Quick ways to make the small objects that each range and each checkpoint of a track needs many of."""

import functools
from typing import Any, TypeVar

T = TypeVar("T")

# make(Kind, fields) is Kind(*fields) for a named tuple with all its fields, in a third of the time.
make = tuple.__new__


def shallow(original: T) -> T:
    """A shallow copy of a plain object, at a fraction of the cost of `copy.copy`.

    Give a class `__slots__` if a range passes through it. Python reads an attribute several times as slowly where some
    objects of a class have had their `__dict__` taken out, as here, and others have not.
    """
    kind: Any = type(original)
    twin: T = object.__new__(kind)
    for name in slots_of(kind):
        setattr(twin, name, getattr(original, name))
    if kind.__dictoffset__:
        twin.__dict__ = original.__dict__.copy()
    return twin


@functools.cache
def slots_of(kind: Any) -> tuple[str, ...]:
    return tuple(name for base in kind.__mro__ for name in vars(base).get("__slots__", ()) if name[:2] != "__")
