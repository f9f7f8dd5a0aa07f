"""The one place where the bytes of a user's file become text."""

import codecs
import re
from pathlib import Path

from secure_tracking.errors import InputError
from secure_tracking.io.tables.workbook import is_workbook, sheet_text

MAX_FILE_BYTES = 256 * 2**20

# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SIGNATURES = {
    b"PK\x03\x04": "a zip archive, or a workbook of another kind than .xlsx. Save the sheet as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook. Save the sheet as .xlsx with no password, or as CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"#ROSBAG": "a ROS 1 bag, not text. Give a text file",
    b"SQLite format 3": "a database or a ROS 2 bag, not text. Give a text file",
    b"\x89MCAP": "a ROS 2 bag, not text. Give a text file",
}


def read_text(path: Path | str, encoding: str | None = None) -> str:
    """Return the file's text with `\\n` line ends. A byte-order mark overrules `encoding`."""
    return _decode(path, _read_bytes(Path(path)), encoding)[0]


def decode_file(path: Path | str, encoding: str | None = None, sheet: str | None = None) -> tuple[str, list[str]]:
    """Return what `read_text` does, or a workbook's sheet as text, and notes on what had to be assumed."""
    data = _read_bytes(Path(path))
    if is_workbook(data):
        return sheet_text(Path(path), data, sheet, MAX_FILE_BYTES)
    text, assumed = _decode(path, data, encoding)
    return text, ["not UTF-8, so read as Windows-1252. If names look wrong, give --encoding."] * assumed


def _decode(path: Path | str, data: bytes, encoding: str | None) -> tuple[str, bool]:
    for signature, what in _SIGNATURES.items():
        if data.startswith(signature):
            raise InputError(f"{path} is {what}.")
    declared = next((name for mark, name in _MARKS if data.startswith(mark)), encoding or _bare_utf16(data))
    assumed = False
    try:
        text = data.decode(declared or "utf-8")
    except LookupError:
        raise InputError(f"{quoted(str(declared))} is not a text encoding. Give one such as utf-8 or cp1252.") from None
    except ValueError as error:
        if declared:
            raise InputError(f"{path} is not valid {declared} text. Save it as UTF-8.") from None
        text, assumed = _western(path, data, getattr(error, "start", 0)), True
    # Files joined end to end have marks inside, and a logger that lost power leaves NULs at the end.
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{path} holds binary data, not text. Save it as UTF-8 text.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text, assumed


def quoted(text: str, limit: int = 40) -> str:
    """Make a file's text fit to stand in a one-line message."""
    return repr(text if len(text) <= limit else text[:limit] + "...")


def _read_bytes(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        data = bytearray()
        if path.stat().st_size <= MAX_FILE_BYTES:
            with path.open("rb") as file:
                # A pipe has no size, so the limit is also kept while reading.
                while len(data) <= MAX_FILE_BYTES and (block := file.read(2**20)):
                    data += block
            if len(data) <= MAX_FILE_BYTES:
                return bytes(data)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path and its permissions.") from None
    raise InputError(f"{path} is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB. Split it.")


def _bare_utf16(data: bytes) -> str | None:
    """Recognize UTF-16 without a mark by the zero half of each ASCII character."""
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _western(path: Path | str, data: bytes, first_bad: int) -> str:
    if b"\0" in data.rstrip(b"\0"):
        raise InputError(f"{path} holds binary data, not text. Save it as UTF-8 text.")
    # Western text has an accent here and there. Longer runs, or bytes that 1252 lacks, mean another code page,
    # and an accent spelt as in UTF-8 means a damaged UTF-8 file.
    if re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|[\xc2-\xc5][\x80-\xbf]", data):
        line = data.count(b"\n", 0, first_bad) + 1
        raise InputError(
            f"{path}, line {line}: the text is neither UTF-8 nor Windows-1252. "
            "Save it as UTF-8 or, for a table, name its code page, as in --encoding cp1251."
        )
    return data.decode("cp1252")
