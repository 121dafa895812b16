"""Writing a file so that it is either whole or untouched."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from hetdecomp.errors import HetdecompError


@contextmanager
def write_atomically(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    target = Path(path).expanduser()
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with open(draft, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise HetdecompError(
            f"Cannot write {str(target)!r}: {error.strerror}. Check that its folder exists, is writable and has room."
        ) from None
    finally:
        if draft.exists():
            draft.unlink()
