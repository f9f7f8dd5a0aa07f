"""Notices a changed key file, so that a running node can take it up."""

from collections.abc import Callable
from pathlib import Path

from secure_tracking.crypto.key_files import key_path, load_keys, load_sensor_keys
from secure_tracking.crypto.keys import Keys
from secure_tracking.errors import InputError


class KeyWatcher:
    """Watches the trusted side's file, or one sensor's. While it cannot be read, `error` says why."""

    def __init__(self, folder: str | Path, sensor: str | None = None) -> None:
        self._folder, self._sensor = folder, sensor
        self._path = key_path(folder, sensor)
        self._seen: tuple[int, ...] | None = None
        self.error: str | None = None
        self.fault: str | None = None

    def take_up(self, use_keys: Callable[[Keys], None]) -> bool:
        """Hand over changed keys, and return whether there were any. Until they are in use, `fault` says why not."""
        try:
            if (keys := self.poll()) is None:
                return False
            use_keys(keys)
            self.fault = None
        except InputError as error:
            self.fault = f"{error} The earlier keys stay in use, even if they have been revoked."
        return True

    def poll(self) -> Keys | None:
        """Return the keys on the first call and after each change. Otherwise return None, for the cost of one `stat`.

        A missing, damaged or exposed file raises InputError once for each fault. Every later call tries it again.
        """
        try:
            status = self._path.stat()
            state: tuple[int, ...] = status.st_ino, status.st_size, status.st_mode, status.st_ctime_ns
        except OSError:
            state = ()
        if state == self._seen and self.error is None:
            return None
        try:
            keys = load_keys(self._folder) if self._sensor is None else load_sensor_keys(self._folder, self._sensor)
        except InputError as error:
            is_known = (state, str(error)) == (self._seen, self.error)
            self._seen, self.error = state, str(error)
            if is_known:
                return None
            raise
        self._seen, self.error = state, None
        return keys
