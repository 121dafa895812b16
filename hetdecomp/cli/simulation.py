"""`simulate`: the paper's simulation, resumable without being asked."""

import shutil
import zlib
from pathlib import Path

from hetdecomp import datasets
from hetdecomp.cli.cluster import workers
from hetdecomp.cli.options import EXECUTION, Options, pick
from hetdecomp.cli.output import Output, deliver
from hetdecomp.cli.terminal import Terminal
from hetdecomp.errors import HetdecompError


def simulate(options: Options, terminal: Terminal) -> None:
    design = pick(options, "sizes", "runs", "seed")
    # A folder for each design, so that one simulation never clears away another's work.
    own_folder = (
        None if "checkpoint" in options else Path(f"hetdecomp-simulate-{zlib.crc32(repr(design).encode()):08x}")
    )
    if own_folder:
        options = options | {"checkpoint": str(own_folder)}
    folder = Path(options["checkpoint"]).expanduser().absolute()
    with workers(options, terminal):
        verb = "Resuming from the finished runs in" if any(folder.glob("*/*")) else "Keeping finished runs in"
        terminal.status(f"{verb} {folder}{', which is removed at the end' if own_folder else ''}.")
        try:
            result = datasets.simulate(**design, **pick(options, *EXECUTION))
        except HetdecompError as error:
            if own_folder and str(error).startswith("checkpoint"):
                raise HetdecompError(f"Cannot write to {str(folder)!r}. Name a folder with --checkpoint.") from None
            raise
    settings = {"sizes": result.sizes, "runs": result.runs, "seed": result.seed}
    output = Output(
        sections=[result.summary()],
        tables={"simulation": result.tidy()},
        details={"synthetic": True, "failures": result.failures, "settings": settings},
    )
    deliver(output, options, terminal)
    if own_folder:
        shutil.rmtree(own_folder, ignore_errors=True)
