"""The errors that bad input causes. Any other exception is a bug."""

_NO_MEMORY = ("Cannot allocate memory", "failed to map segment", "cannot map zero-fill pages")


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


def describe_failure(error: Exception) -> str | None:
    """One line for what the system refused, such as disk space or memory. None if the error is of another kind."""
    cause: BaseException | None = error
    while cause is not None:
        # Under a limit on the address space, it is often the loading of a library that fails.
        if isinstance(cause, MemoryError) or any(words in str(cause) for words in _NO_MEMORY):
            return "The memory ran out. Split the input into shorter parts, or allow this process more memory."
        cause = cause.__context__
    if isinstance(error, OSError):
        return f"{'' if error.filename is None else f'{error.filename}: '}{error.strerror or error}."
    return None
