"""Keeping output off the files that were read, under whatever names they go."""

import contextlib
import os
from collections.abc import Iterable
from pathlib import Path

from twin.errors import InputError


def same_file(target: Path, files: Iterable[Path]) -> Path | None:
    """The one of `files` that `target` is, be it by a link, `..` or other letter case; or None."""
    for file in files:
        with contextlib.suppress(OSError, ValueError):
            # The real path sees through `new/..`, which exists only once the folder is made.
            if Path(os.path.realpath(target)).samefile(file):
                return file
    return None


def refuse_to_replace(target: Path, inputs: Iterable[Path], cure: str) -> None:
    """Raise InputError if writing `target` would replace one of the `inputs`."""
    if file := same_file(target, inputs):
        which = "is an input" if file.absolute() == target.absolute() else f"is the input {file}"
        raise InputError(f"{target} {which}, and no result may replace it. {cure}")
