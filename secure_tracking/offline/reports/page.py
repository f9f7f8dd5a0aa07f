"""One self-contained HTML page of text, tables and plots. All text is escaped."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from secure_tracking.track_warning import TrackWarning

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; max-width: 1000px; margin: 2em auto; padding: 0 1em }
h2 { margin-top: 1.8em; border-bottom: 1px solid #d5dae1 }
table { border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .25em 1.2em .25em 0; border-bottom: 1px solid #e6e9ee }
img { max-width: 100% }
figure { margin: 1.5em 0 }
figcaption { color: #566070 }
.note { background: #fff6e0; padding: .4em .8em; border-left: 3px solid #e0a000 }
.warning { background: #fdeaea; padding: .4em .8em; border-left: 3px solid #c62828 }
"""


def label(name: str) -> str:
    """A name as matplotlib must get it: dollar signs would start mathematics, and a first underscore would hide it."""
    return " " * name.startswith("_") + name.replace("$", r"\$")


class Page:
    def __init__(self, title: str) -> None:
        self._title, self._parts = title, [f"<h1>{escape(title)}</h1>"]

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def text(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def note(self, text: str) -> None:
        self._parts.append(f'<p class="note">{escape(text)}</p>')

    def warning(self, warning: TrackWarning) -> None:
        self._parts.append(f'<p class="warning"><b>Warning ({escape(warning.code)}):</b> {escape(warning.message)}</p>')

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        def line(tag: str, cells: Sequence[object]) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

        lines = [line("th", header)] * bool(header) + [line("td", row) for row in rows]
        self._parts.append("<table>" + "\n".join(lines) + "</table>")

    def figure(self, figure: Figure, caption: str) -> None:
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=100, metadata={"Software": None})
        source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
        text = escape(caption)
        self._parts.append(f'<figure><img alt="{text}" src="{source}"><figcaption>{text}</figcaption></figure>')

    def save(self, path: Path) -> None:
        head = (
            '<!DOCTYPE html>\n<html lang="en"><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            '<meta http-equiv="Content-Security-Policy" '
            "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">"
            f"<title>{escape(self._title)}</title><style>{_STYLE}</style>"
        )
        path.write_text("\n".join([head, *self._parts, "</html>\n"]), encoding="utf-8")
