"""The command line. Nothing heavy is imported until the flags are known to be valid."""

import sys
from collections.abc import Sequence

from hetdecomp.cli.processes import head_start
from hetdecomp.support.streams import with_streams


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, by default that of ``sys.argv``, and return its exit status."""
    try:
        with with_streams(), head_start(sys.argv[1:] if arguments is None else arguments):
            from hetdecomp.cli.app import app

            app(args=arguments, prog_name="hetdecomp")
    except SystemExit as end:
        return int(end.code or 0)
    return 0
