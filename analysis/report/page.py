"""One self-contained HTML page of text, tables and figures. Whatever is passed in stays text."""

import base64
import io
import math
import numbers
import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from abm.files import write_files
from analysis.plots.style import set_labels, title

NARROW, WIDE = 7.5, 10.3  # inches, of a figure with one column and with more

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
figure > div { overflow-x: auto; }
img { display: block; max-width: 100%; height: auto; margin: 0 auto; }
figcaption, .faint { color: var(--faint); font-size: .9rem; text-align: left; }
figcaption { padding-top: 6px; }
.note { margin: 14px 0; padding: 12px 18px; border-left: 5px solid #8a97a6; border-radius: 4px;
  background: #f3f5f8; }
.note p { margin: 4px 0; }
.good { border-color: #2a8a5c; background: #eef8f2; }
.warning { border-color: #d1791b; background: #fdf5e9; }
.caution { border-color: #b9a66f; background: #f7f4ec; }
td.good, td.warning { font-weight: 600; }
.table { margin: 16px 0; overflow-x: auto; }
table { min-width: 60%; border-collapse: collapse; font-size: .92rem;
  font-variant-numeric: tabular-nums; overflow-wrap: normal; }
th, td { padding: 5px 14px; text-align: left; border-bottom: 1px solid var(--rule); }
th { color: var(--faint); font-weight: 600; border-bottom-width: 2px; }
.number { text-align: right; }
figure td { white-space: nowrap; }
.claims { width: 100%; }
.claims td { width: 44%; vertical-align: top; }
.claims .verdict { width: 12%; font-weight: 600; }
.confirmed { color: #2a8a5c; }
.contradicted { color: #b8500f; }
summary { cursor: pointer; color: var(--blue); margin-top: 12px; }
pre { padding: 14px; overflow-x: auto; font-size: .85rem; background: #f3f5f8; border-radius: 4px; }
@media (max-width: 600px) {
  header > div, nav, main { padding-inline: 14px; }
  h1 { font-size: 1.4rem; }
  th, td { padding: 5px 9px; }
  .wide img { min-width: 680px; }
  .wide figcaption::before { content: "Scroll sideways for more. "; font-style: italic; }
}
"""


def new_figure(columns: int = 1, rows: int = 1, height: float = 3.6, **shared: Any) -> Any:
    """A figure as wide as the page, and its axes as a flat list. pyplot does not know of it."""
    figure = Figure(figsize=(WIDE if columns > 1 else NARROW, height * rows), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **shared).flat)


def panels(
    names: Sequence[str],
    draw: Callable[[Axes, str], None],
    height: float = 2.4,
    most_columns: int = 4,
) -> Figure:
    """A figure with a panel for each name. A label that all the axes share is said once."""
    rows = math.ceil(len(names) / most_columns)
    figure, axes = new_figure(math.ceil(len(names) / rows), rows, height if rows == 1 else 1.7)
    figure.set_figheight(figure.get_figheight() + 0.7)
    for ax in axes[len(names) :]:
        ax.remove()
    for ax, name in zip(figure.axes, names, strict=True):
        draw(ax, name)
        title(ax, name)
        if ax.get_yscale() == "linear" and ax.get_ylim()[1] > 1e4:
            ax.yaxis.set_major_formatter(EngFormatter(sep=""))
    for axis, say in (("xaxis", figure.supxlabel), ("yaxis", figure.supylabel)):
        labels = [getattr(ax, axis).label for ax in figure.axes]
        if len(names) > 1 and len({label.get_text() for label in labels}) == 1:
            say(labels[0].get_text(), fontsize=10, parse_math=False)
            for label in labels:
                label.set_text("")
    return figure


def share_legend(figure: Figure) -> None:
    """Replace the legends of a figure's axes by one with all their entries, above them all."""
    legends = [legend for ax in figure.axes if (legend := ax.get_legend())]
    if not legends:
        return
    entries: dict[str, Any] = {}
    for legend in sorted(legends, key=lambda legend: -len(legend.get_texts())):
        for text, handle in zip(legend.get_texts(), legend.legend_handles, strict=True):
            entries.setdefault(text.get_text(), handle)
        legend.remove()
    fit = int(figure.get_figwidth() / (0.75 + 0.075 * max(map(len, entries))))
    rows = math.ceil(len(entries) / max(fit, 1))
    shared = figure.legend(
        list(entries.values()),
        ["?"] * len(entries),
        loc="outside upper center",
        ncols=math.ceil(len(entries) / rows),
        frameon=False,
    )
    set_labels(shared, list(entries))
    figure.set_figheight(figure.get_figheight() + 0.2 * (rows - 1))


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

    def paragraph(self, text: str, faint: bool = False) -> None:
        kind = ' class="faint"' * faint
        self._body.append(f"<p{kind}>{escape(text)}</p>")

    def note(self, title: str, lines: Iterable[str] = (), tone: str = "plain") -> None:
        """A box that stands out. Its tone is "plain", "good", "caution" or "warning"."""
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
        # On a narrow screen a wide figure scrolls, rather than shrinking until it cannot be read.
        kind = ' class="wide"' if figure.get_figwidth() > NARROW else ""
        alt = caption.partition(". ")[0]
        self._body.append(
            f'<figure{kind}><div><img src="{source}" alt="{escape(alt)}"></div>'
            f"<figcaption>{escape(caption)}</figcaption></figure>"
        )

    def table(
        self,
        frame: pd.DataFrame,
        caption: str = "",
        tone: Callable[[str, str], str | None] | None = None,
    ) -> None:
        """A table. A column `x_error` is shown beside `x`, after a ±.

        `tone` gives a cell's tone, as for a note, from its column and its text.
        """
        columns = []
        for name in frame:
            if str(name).endswith("_error") and name.removesuffix("_error") in frame:
                continue
            errors = frame.get(f"{name}_error", [None] * len(frame))
            cells = [_cell(*pair) for pair in zip(frame[name], errors, strict=True)]
            kind = ' class="number"' * pd.api.types.is_numeric_dtype(frame[name])
            head = f"<th{kind}>{escape(str(name))}</th>"
            tones = [tone and tone(str(name), cell) for cell in cells]
            kinds = [f' class="{one}"' if one else kind for one in tones]
            body = [f"<td{k}>{escape(cell)}</td>" for k, cell in zip(kinds, cells, strict=True)]
            columns.append([head, *body])
        rows = "\n".join(f"<tr>{''.join(row)}</tr>" for row in zip(*columns, strict=True))
        below = f"<figcaption>{escape(caption)}</figcaption>" if caption else ""
        self._body.append(f"<figure><div><table>{rows}</table></div>{below}</figure>")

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
    if pd.isna(error):
        return text
    if 0 < error < math.inf:  # no digits beyond the error's two
        text = f"{round(float(value), 1 - math.floor(math.log10(error))):,.10g}"
    return f"{text} ± {float(f'{error:.2g}'):,g}"
