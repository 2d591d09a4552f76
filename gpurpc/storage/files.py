"""Replacing a file whole, or not at all."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path

from gpurpc.common.aliases import PathLike
from gpurpc.errors import FileError


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a file to write, which takes the place of `path` only once it is whole and on disk.

    It lies in a folder of its own, which also takes whatever a library writes beside it.
    """
    target = Path(os.path.realpath(path))
    folder = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    draft = folder / "draft"
    try:
        if target.exists() and not target.is_file():
            raise OSError("it is not a regular file")
        folder.mkdir()
        draft.touch()
        mode = (target if target.exists() else draft).stat().st_mode
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.chmod(mode)
        os.replace(draft, target)
    except FileError:
        raise
    except OSError as error:
        raise FileError(f"cannot write {os.fspath(path)}: {error.strerror or error}") from error
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def require_writable(path: PathLike) -> None:
    """Raise now, rather than after long work, if a file cannot be put at `path`."""
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise FileError(f"cannot write {os.fspath(path)}: it is a folder")
    if not target.parent.is_dir():
        raise FileError(f"cannot write {os.fspath(path)}: its folder does not exist")
    if not os.access(target.parent, os.W_OK):
        raise FileError(f"cannot write {os.fspath(path)}: its folder is not writable")
