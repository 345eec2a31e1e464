"""One self-contained HTML page of text, tables and figures. Whatever is passed in stays text."""

import base64
import io
import numbers
import os
import warnings
from collections.abc import Iterable
from html import escape
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from abm.files import write_files
from analysis.plots.style import set_labels

_STYLE = """
:root { --ink: #1d2733; --faint: #5b6877; --rule: #dde3ea; --blue: #1f6fb2; }
* { box-sizing: border-box; }
body { margin: 0; color: var(--ink); background: #fff; overflow-wrap: anywhere;
  font: 16px/1.55 system-ui, -apple-system, "Segoe UI", Roboto, sans-serif; }
header { background: #12304a; color: #fff; }
header > div, nav, main { max-width: 1040px; margin: 0 auto; padding: 0 24px; }
header > div { padding-block: 36px 30px; }
header p { margin: 8px 0 0; color: #bcd0e2; }
h1 { margin: 0; font-size: 1.8rem; line-height: 1.25; font-weight: 650; }
h2 { margin: 44px 0 10px; padding-bottom: 6px; font-size: 1.3rem;
  border-bottom: 1px solid var(--rule); }
h3 { margin: 28px 0 6px; font-size: 1.05rem; }
nav { display: flex; flex-wrap: wrap; gap: 4px 22px; padding-top: 16px; font-size: .92rem; }
a { color: var(--blue); text-decoration: none; }
a:hover { text-decoration: underline; }
main { padding-bottom: 64px; }
figure { margin: 20px 0; break-inside: avoid; }
img { display: block; max-width: 100%; height: auto; margin: 0 auto; }
figcaption, caption { color: var(--faint); font-size: .9rem; text-align: left; }
caption { caption-side: bottom; padding-top: 6px; }
.note { margin: 14px 0; padding: 12px 18px; border-left: 5px solid #8a97a6; border-radius: 4px;
  background: #f3f5f8; }
.note p { margin: 4px 0; }
.good { border-color: #2a8a5c; background: #eef8f2; }
.warning { border-color: #d1791b; background: #fdf5e9; }
.table { margin: 16px 0; overflow-x: auto; }
table { min-width: 60%; border-collapse: collapse; font-size: .92rem;
  font-variant-numeric: tabular-nums; overflow-wrap: normal; }
th, td { padding: 5px 14px; text-align: left; border-bottom: 1px solid var(--rule); }
th { color: var(--faint); font-weight: 600; border-bottom-width: 2px; }
.number { text-align: right; white-space: nowrap; }
.claims { width: 100%; }
.claims td { width: 44%; vertical-align: top; }
.claims .verdict { width: 12%; font-weight: 600; }
.confirmed { color: #2a8a5c; }
.contradicted { color: #b8500f; }
summary { cursor: pointer; color: var(--blue); margin-top: 12px; }
pre { padding: 14px; overflow-x: auto; font-size: .85rem; background: #f3f5f8; border-radius: 4px; }
"""


def new_figure(columns: int = 1, rows: int = 1, height: float = 3.6, **shared: Any) -> Any:
    """A figure as wide as the page, and its axes as a flat list. pyplot does not know of it."""
    figure = Figure(figsize=(10.3 if columns > 1 else 7.5, height * rows), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **shared).flat)


def share_legend(figure: Figure) -> None:
    """Replace the legends of a figure's axes by the fullest of them, in a row above them all."""
    legends = [legend for ax in figure.axes if (legend := ax.get_legend())]
    if not legends:
        return
    fullest = max(legends, key=lambda legend: len(legend.get_texts()))
    handles: Any = fullest.legend_handles
    labels = [text.get_text() for text in fullest.get_texts()]
    for legend in legends:
        legend.remove()
    shared = figure.legend(
        handles, ["?"] * len(labels), loc="outside upper center", ncols=5, frameon=False
    )
    set_labels(shared, labels)


class Page:
    """A page that is built from top to bottom, with links to its top-level headings."""

    def __init__(self, title: str, subtitle: str = "") -> None:
        self._title, self._subtitle = title, subtitle
        self._body: list[str] = []
        self._sections: list[str] = []

    def heading(self, text: str, level: int = 1) -> None:
        """Start a section, or with level 2 a part of one."""
        if level > 1:
            self._body.append(f"<h3>{escape(text)}</h3>")
        else:
            self._body.append(f'<h2 id="s{len(self._sections)}">{escape(text)}</h2>')
            self._sections.append(text)

    def paragraph(self, text: str) -> None:
        self._body.append(f"<p>{escape(text)}</p>")

    def note(self, title: str, lines: Iterable[str] = (), tone: str = "plain") -> None:
        """A box that stands out. Its tone is "plain", "good" or "warning"."""
        text = "".join(f"<p>{escape(line)}</p>" for line in lines)
        self._body.append(
            f'<div class="note {escape(tone)}"><strong>{escape(title)}</strong>{text}</div>'
        )

    def figure(self, figure: Figure, caption: str) -> None:
        """A figure, drawn now. Its text is left to the browser, which has fonts for any script."""
        drawing = io.BytesIO()
        settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "page"}
        with matplotlib.rc_context(settings), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure.savefig(drawing, format="svg", dpi=130, metadata={"Date": None})
        source = "data:image/svg+xml;base64," + base64.b64encode(drawing.getvalue()).decode()
        self._body.append(
            f'<figure><img src="{source}" alt="{escape(caption.partition(". ")[0])}">'
            f"<figcaption>{escape(caption)}</figcaption></figure>"
        )

    def table(self, frame: pd.DataFrame, caption: str = "") -> None:
        """A table. A column `x_error` is shown beside `x`, after a ±."""
        columns = []
        for name in frame:
            if str(name).endswith("_error") and name.removesuffix("_error") in frame:
                continue
            errors = frame.get(f"{name}_error", [None] * len(frame))
            cells = [_cell(*pair) for pair in zip(frame[name], errors, strict=True)]
            kind = ' class="number"' * pd.api.types.is_numeric_dtype(frame[name])
            head = f"<th{kind}>{escape(str(name))}</th>"
            columns.append([head, *(f"<td{kind}>{escape(cell)}</td>" for cell in cells)])
        rows = "\n".join(f"<tr>{''.join(row)}</tr>" for row in zip(*columns, strict=True))
        below = f"<caption>{escape(caption)}</caption>" if caption else ""
        self._body.append(f'<div class="table"><table>{below}{rows}</table></div>')

    def verdicts(self, rows: Iterable[tuple[str, str, str]]) -> None:
        """A table of claims, each with what was found and a verdict of one word."""
        body = "".join(
            f"<tr><td>{escape(claim)}</td><td>{escape(found)}</td>"
            f'<td class="verdict {escape(verdict)}">{escape(verdict)}</td></tr>'
            for claim, found, verdict in rows
        )
        head = "<tr><th>Claim or question</th><th>We find</th><th>Verdict</th></tr>"
        self._body.append(f'<div class="table"><table class="claims">{head}{body}</table></div>')

    def listing(self, title: str, text: str) -> None:
        """Verbatim text, folded away under its title."""
        self._body.append(
            f"<details><summary>{escape(title)}</summary><pre>{escape(text)}</pre></details>"
        )

    def include(self, part: "Page") -> None:
        """The body of another page, without drawing its figures again."""
        self._body += part._body

    def html(self) -> str:
        links = "".join(f'<a href="#s{k}">{escape(s)}</a>' for k, s in enumerate(self._sections))
        title, body = escape(self._title), "\n".join(self._body)
        return (
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            f"<title>{title}</title><style>{_STYLE}</style></head><body>\n"
            f"<header><div><h1>{title}</h1><p>{escape(self._subtitle)}</p></div></header>\n"
            f"<nav>{links}</nav><main>\n{body}\n</main></body></html>\n"
        )

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the page whole or not at all."""
        write_files({Path(path): self.html().encode(errors="replace")})
        return Path(path)


def _cell(value: Any, error: Any) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return "–"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return str(value)
    text = f"{value:,.0f}" if 1e3 <= abs(float(value)) < 1e9 else f"{value:.4g}"
    return text if pd.isna(error) else f"{text} ± {float(f'{error:.2g}'):,g}"
