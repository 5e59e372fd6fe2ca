"""Output files appear whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

FilePath = str | os.PathLike[str]


def check_writable(path: FilePath) -> None:
    """Raise now the error that writing `path` would raise after a long run."""
    _create_beside(Path(path)).unlink()


@contextmanager
def atomic_path(path: FilePath) -> Iterator[Path]:
    """A temporary file with the same suffix, which replaces `path` if the block ends without an error."""
    temporary = _create_beside(Path(path))
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(os.path.realpath(path))
    finally:
        temporary.unlink(missing_ok=True)


def replaceable_file(path: FilePath) -> Path:
    """The file that `path` names, through any symbolic links. A folder, a pipe or a device is refused."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise OSError(f"cannot write {path}: it exists and is not a regular file")
    return target


def _create_beside(path: Path) -> Path:
    target = replaceable_file(path)
    temporary = target.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    try:
        temporary.touch(exist_ok=False)
    except OSError as error:
        raise type(error)(f"cannot write {path}: {error.strerror} (in the folder {target.parent})") from None
    return temporary
