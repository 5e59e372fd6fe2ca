"""Checks of output files that the commands make before they start work."""

from collections.abc import Iterable
from pathlib import Path

from maggs._files import check_writable
from maggs.io import check_picture_path, map_format


def check_outputs(
    inputs: Iterable[Path], maps: list[Path], picture: Path | None, others: Iterable[Path | None] = ()
) -> None:
    taken = {path.resolve() for path in inputs}
    for path in filter(None, (*maps, picture, *others)):
        if path.resolve() in taken:
            raise ValueError(f"each output needs a file of its own, got {path} twice or also as an input")
        taken.add(path.resolve())
        check_writable(path)
    for path in maps:
        map_format(path)
    if picture is not None:
        check_picture_path(picture)
