"""Runs in the kernel, so that tables also come as Markdown, which a git host shows better than their HTML."""

import pandas as pd
from IPython import InteractiveShell

from hetdecomp.results.base import Result


def show_as_markdown(shell: InteractiveShell) -> None:
    formatter = shell.display_formatter.formatters["text/markdown"]
    formatter.for_type(Result, quoted)
    formatter.for_type(pd.DataFrame, pipe_table)


def quoted(result: Result) -> str:
    """Set off from the page, or its notes would read as the vignette's own text."""
    return "\n".join(f"> {line}".rstrip() for line in result.to_markdown().splitlines())


def pipe_table(frame: pd.DataFrame) -> str:
    labels = frame.index.to_frame().astype(str).to_numpy().tolist()
    columns = [column.reset_index(drop=True).to_string(index=False).split("\n") for _, column in frame.items()]
    corner = [name or "" for name in frame.index.names]
    corner[-1] = " / ".join(filter(None, [corner[-1], frame.columns.name]))
    rule = [":---"] * len(corner) + ["---:"] * len(columns)
    body = [[*label, *cells] for label, *cells in zip(labels, *columns, strict=True)]
    return "\n".join(
        "| " + " | ".join(str(cell).strip() for cell in row) + " |" for row in [[*corner, *frame.columns], rule, *body]
    )
