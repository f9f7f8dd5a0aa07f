"""Tells a forked child from its parent, so that the child drops every single-use secret that it inherited."""

import os

_forks = 0


def _count_fork() -> None:
    global _forks
    _forks += 1


os.register_at_fork(after_in_child=_count_fork)


def process_mark() -> tuple[int, int]:
    """Return a value that differs after a fork."""
    # The count misses a fork made by C code, and the id alone can come round again in a grandchild.
    return os.getpid(), _forks
