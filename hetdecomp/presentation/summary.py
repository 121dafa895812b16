"""A result as text for a terminal, and as HTML for a notebook."""

import html
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

_WIDTH = 100


@dataclass(frozen=True)
class Table:
    """Cells are finished text. The first ``label_columns`` are aligned left, and the rest right."""

    caption: str
    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    label_columns: int = 1

    def as_text(self) -> str:
        lines = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        aligned = [
            "  ".join(
                cell.ljust(width) if i < self.label_columns else cell.rjust(width)
                for i, (cell, width) in enumerate(zip(line, widths, strict=True))
            ).rstrip()
            for line in lines
        ]
        rule = "-" * (sum(widths) + 2 * (len(widths) - 1))
        return "\n".join([*textwrap.wrap(self.caption, _WIDTH), aligned[0], rule, *aligned[1:]])

    def as_html(self) -> str:
        def line(cells: Sequence[str], tag: str) -> str:
            sides = ("left" if i < self.label_columns else "right" for i in range(len(cells)))
            return "<tr>{}</tr>".format(
                "".join(
                    f'<{tag} style="text-align:{side};white-space:pre-wrap">{html.escape(cell)}</{tag}>'
                    for cell, side in zip(cells, sides, strict=True)
                )
            )

        caption = f"<p>{html.escape(self.caption)}</p>" if self.caption else ""
        body = "".join(line(cells, "td") for cells in self.rows)
        return f"{caption}<table><thead>{line(self.header, 'th')}</thead><tbody>{body}</tbody></table>"


class Summary(str):
    """Text that shows itself unquoted at a prompt, and as formatted tables in a notebook."""

    heading: str
    parts: tuple[Table | str, ...]

    def __new__(cls, heading: str, parts: Sequence[Table | str] = ()) -> Self:
        blocks = (
            part.as_text() if isinstance(part, Table) else textwrap.fill(part, _WIDTH, break_on_hyphens=False)
            for part in parts
        )
        summary = super().__new__(cls, "\n\n".join([heading, *blocks]))
        summary.heading, summary.parts = heading, tuple(parts)
        return summary

    def __getnewargs__(self) -> tuple[str, tuple[Table | str, ...]]:  # type: ignore[override]
        return self.heading, self.parts

    def __repr__(self) -> str:
        return str.__str__(self)

    def _repr_html_(self) -> str:
        blocks = (part.as_html() if isinstance(part, Table) else f"<p>{html.escape(part)}</p>" for part in self.parts)
        # The classes stop a notebook from reading a label with dollar signs as mathematics.
        opening = '<div class="tex2jax_ignore mathjax_ignore">'
        return f"{opening}<p><strong>{html.escape(self.heading)}</strong></p>{''.join(blocks)}</div>"
