"""The errors that bad input causes. Any other exception is a bug."""

import errno


class InputError(ValueError):
    """A file, setting or value is unusable. The message says where, what, and what to do."""


class WriteFailed(InputError, OSError):
    """The system refused to write a file. `strerror` says why."""

    def __init__(self, where: object, why: str, advice: str) -> None:
        super().__init__(f"{where}: writing failed ({why}). {advice}")
        self.strerror = why


class FrameRejected(Exception):
    """A frame was refused. `reason` is a short fixed word, fit to count by."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(reason, detail)
        self.reason = reason
        self.detail = detail

    def __str__(self) -> str:
        return f"{self.reason}: {self.detail}"


def describe_failure(error: OSError | MemoryError) -> str:
    """One line for what the system refused, such as disk space or memory."""
    if isinstance(error, MemoryError) or error.errno == errno.ENOMEM:
        return "The memory ran out. Split the input into shorter parts, or allow this process more memory."
    return f"{'' if error.filename is None else f'{error.filename}: '}{error.strerror or error}."
