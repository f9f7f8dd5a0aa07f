"""Turn a sheet of an Excel workbook into tab-separated text, with a line for each row."""

import datetime
import warnings
import zipfile
from collections.abc import Iterator
from io import BytesIO, StringIO
from pathlib import Path
from typing import Any

from secure_tracking.errors import InputError

_MOST_ROWS = 2**20  # Excel's own limit
_MOST_COLUMNS = 1001


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04") and b"xl/workbook" in data


def sheet_text(path: Path, data: bytes, sheet: str | None, most_bytes: int) -> tuple[str, list[str]]:
    """The text of the named sheet, or of the first that holds anything, and notes on that choice."""
    try:
        import openpyxl
    except ImportError:
        raise InputError(f"{path} is a workbook. Run `pip install openpyxl`, or save the sheet as CSV.") from None
    too_large = InputError(f"{path} unpacks to over {most_bytes // 2**20} MiB, the limit. Split it.")
    try:
        with zipfile.ZipFile(BytesIO(data)) as archive, warnings.catch_warnings():
            if sum(member.file_size for member in archive.infolist()) > most_bytes:
                raise too_large
            # They are about styles and extensions, which are not read.
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(BytesIO(data), read_only=True, data_only=True, keep_links=False)
            chosen, notes = _choose(path, book.worksheets, sheet)
            text = StringIO()
            for line in _lines(path, chosen):
                if text.write(line) and text.tell() > most_bytes:
                    raise too_large
            return text.getvalue(), notes
    except (InputError, MemoryError):
        raise
    except Exception:
        # The libraries answer damage with errors of every kind.
        raise InputError(f"{path} is a damaged workbook. Save it again, or save the sheet as CSV.") from None


def _choose(path: Path, sheets: list[Any], name: str | None) -> tuple[Any, list[str]]:
    if name is not None:
        for sheet in sheets:
            if sheet.title.casefold() == name.casefold():
                return sheet, []
        raise InputError(f"{path} has no sheet {name!r}. Give --sheet one of {[s.title for s in sheets][:20]}.")
    shown = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    first, *others = [sheet for sheet in shown if any(line.strip() for line in _lines(path, sheet))] or sheets[:1]
    titles = ", ".join(repr(sheet.title) for sheet in others[:8])
    return first, [f"read sheet {first.title!r}, and not {titles}. For a log, --sheet chooses another."] * bool(others)


def _lines(path: Path, sheet: Any) -> Iterator[str]:
    # A sheet may state a size that it does not have.
    sheet.reset_dimensions()
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        if number > _MOST_ROWS:
            raise InputError(f"{path} has over {_MOST_ROWS} rows, which no workbook can. Save the sheet as CSV.")
        cells = [_cell(value) for value in row[:_MOST_COLUMNS]]
        # A sheet of one column holds pasted lines, which have separators of their own.
        yield (cells[0] if len(cells) == 1 else "\t".join(cell.replace("\t", " ") for cell in cells)) + "\n"


def _cell(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        return repr(value.total_seconds())
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return "" if value is None else " ".join(str(value).replace("\0", "").splitlines())
