"""`python -m hetdecomp` is the `hetdecomp` command."""

import sys

from hetdecomp.cli import main

if __name__ == "__main__":
    sys.exit(main())
