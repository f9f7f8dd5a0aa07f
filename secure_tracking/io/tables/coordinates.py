"""Find the x, y and z columns of a sensor list or a truth."""

from collections.abc import Sequence

from secure_tracking.io.tables.cells import is_number
from secure_tracking.io.tables.table import Table


def find_coordinates(table: Table, taken: Sequence[int | None]) -> list[int]:
    """Return the columns of x, y and, if there is one, z. `taken` are the columns that have another use."""
    x, y, z = map(table.find_one, "xyz")
    if x is None or y is None:
        advice = "Project latitude and longitude to metres, as UTM does." if table.find("degrees") else "Name them so."
        absent = "x" if x is None else "y"
        raise table.error(
            f"there is no {absent} column among {table.labels()}. Positions need x, y and perhaps z. {advice}",
            table.header_line,
        )
    if z is not None:
        return [x, y, z]
    for at, heading in enumerate(table.headings or []):
        # To pass over a height under another name would flatten the site in silence.
        if heading.role is None and at not in taken and any(map(is_number, table.sample[at])):
            raise table.error(
                f"there is no z column, but {table.label(at)} holds numbers. Name it z if it is the height, "
                "or else remove it.",
                table.header_line,
            )
    return [x, y]
