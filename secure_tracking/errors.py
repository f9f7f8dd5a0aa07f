"""The errors that bad input causes. Any other exception is a bug."""


class InputError(ValueError):
    """A file, setting or value is unusable. The message says where, what, and what to do."""


class FrameRejected(Exception):
    """A frame was refused. `reason` is a short fixed word, fit to count by."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(reason, detail)
        self.reason = reason
        self.detail = detail

    def __str__(self) -> str:
        return f"{self.reason}: {self.detail}"
