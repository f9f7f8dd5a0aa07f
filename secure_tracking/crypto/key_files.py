"""The key folder: one file for the trusted side, and one for each sensor."""

import fcntl
import os
import re
import shlex
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from secure_tracking.crypto.frame import wire_id
from secure_tracking.crypto.key_format import decode_keys, encode_keys
from secure_tracking.crypto.keys import Keys
from secure_tracking.drafts import Drafts, sweep
from secure_tracking.errors import InputError

MAX_FILE_BYTES = 8 << 20


def key_path(folder: str | Path, sensor: str | None = None) -> Path:
    """Return the path of a sensor's file, or of the trusted side's."""
    if sensor is None:
        return Path(folder) / "trusted.key"
    stem = re.sub(r"[^a-z0-9_-]", "_", sensor.lower())[:64]
    # The id keeps apart names that differ only in what was replaced, or only in case.
    return Path(folder) / (f"sensor-{stem}.key" if stem == sensor else f"sensor-{stem}.{wire_id(sensor):08x}.key")


def save_keys(keys: Keys, folder: str | Path) -> None:
    """Write the trusted side's file and every sensor's into a folder that holds no keys yet."""
    folder = Path(folder)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: this is a file. Name a folder for the keys.")
    is_new = not folder.exists()
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with _locked(folder):
            if any(path.name.endswith(".key") for path in folder.iterdir()):
                raise InputError(
                    f"{folder}: the folder holds keys already, and they are never overwritten. "
                    "Choose another folder, or use `secure-tracking keys add` or `rotate`."
                )
            # A folder that holds other things is not ours to close.
            if not any(folder.iterdir()):
                folder.chmod(0o700)
            _write_folder(folder, keys, Keys({}))
    except BaseException:
        if is_new:
            with suppress(OSError):
                folder.rmdir()
        raise


def change_keys(folder: str | Path, change: Callable[[Keys], Keys]) -> Keys:
    """Apply a change to a folder's keys, under a lock so that one command cannot undo another's revocation."""
    load_keys(folder)  # Gives the clear message if there is nothing to lock.
    trusted = key_path(folder)
    # Several folders may hold links to one file.
    with _locked(trusted.resolve().parent):
        before = load_keys(folder)
        if trusted.stat().st_nlink > 1:
            raise InputError(
                f"{trusted}: the file has another hard link, which would keep the earlier keys, so nothing was "
                "changed. Replace that link with a symbolic one, or with a copy if it is a backup."
            )
        if (after := change(before)) != before:
            _write_folder(Path(folder), after, before)
    return after


def load_keys(folder: str | Path) -> Keys:
    """Read the trusted side's keys."""
    path = key_path(folder)
    missing = "Name the trusted side's key folder, or make one with `secure-tracking keys new`."
    return decode_keys(_read(path, missing), "trusted", str(path))


def load_sensor_keys(folder: str | Path, sensor: str) -> Keys:
    """Read one sensor's keys, from its own file alone."""
    path = key_path(folder, sensor)
    missing = f"Copy it from the trusted side, or give {sensor!r} a key with `secure-tracking keys add`."
    keys = decode_keys(_read(path, missing), "sensor", str(path))
    if keys.sensors != (sensor,):
        raise InputError(f"{path}: this is not the key of sensor {sensor!r}. Copy that sensor's own file here.")
    return keys


def _read(path: Path, if_missing: str) -> bytes:
    try:
        # Without O_NONBLOCK, a pipe in the file's place would hang the node.
        with open(path, "rb", opener=lambda name, flags: os.open(name, flags | os.O_NONBLOCK)) as file:
            status = os.fstat(file.fileno())
            if not stat.S_ISREG(status.st_mode) or status.st_size > MAX_FILE_BYTES:
                raise InputError(f"{path}: a key file is a plain file of at most 8 MiB. Copy the right file here.")
            if status.st_mode & 0o077:
                raise InputError(
                    f"{path}: other users have access to this secret file. Run `chmod 600 {shlex.quote(str(path))}`, "
                    "and replace the keys if anyone may have read them."
                )
            return file.read(MAX_FILE_BYTES)
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path}: there is no such key file. {if_missing}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. It must be a file that this user owns.") from None


def _write_folder(folder: Path, keys: Keys, before: Keys) -> None:
    # The trusted side goes first, so that no sensor ever holds a key which the decryptor cannot find.
    contents = {key_path(folder): encode_keys(keys, "trusted")}
    for name in keys.sensors:
        if name not in before.generations or keys.newest(name).id != before.newest(name).id:
            if key_path(folder, name).is_symlink():
                # Whoever owns the folder must not steer root's writing to any other file.
                load_sensor_keys(folder, name)
            contents[key_path(folder, name)] = encode_keys(keys.for_sensor(name), "sensor")
    with Drafts() as drafts:
        for path, content in contents.items():
            if len(content) > MAX_FILE_BYTES:
                raise InputError(f"{path}: the keys would pass 8 MiB. Keep this folder for old bags, and start anew.")
            drafts.secret(path, content, like=key_path(folder))


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        sweep(folder)
        yield
    finally:
        os.close(descriptor)
