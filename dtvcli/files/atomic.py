"""Writes that leave the old file or the new one, never part of either."""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from dtvcli.errors import DataError


@contextmanager
def replacing(path: Path | None) -> Iterator[IO[bytes]]:
    """A seekable file that becomes `path` if the block ends well. None is standard output.

    A link is followed, and a device or a pipe is written to, not replaced.
    """
    with naming(path):
        if path is None or (path.exists() and not path.is_file()):
            with tempfile.SpooledTemporaryFile(16 << 20) as spool:
                yield spool
                spool.seek(0)
                _pour(spool, path)
            return
        target = Path(os.path.realpath(path))
        target.parent.mkdir(parents=True, exist_ok=True)
        temporary = _beside(target)
        try:
            with temporary.open("x+b") as handle:
                yield handle
            with suppress(OSError):
                shutil.copymode(target, temporary)
            temporary.replace(target)
        finally:
            with suppress(OSError):
                temporary.unlink()


@contextmanager
def replacing_folder(path: Path) -> Iterator[Path]:
    """An empty folder that takes the place of `path`, and of all that it held, if the block ends well."""
    with naming(path):
        target = Path(os.path.realpath(path))
        new, old = _beside(target), _beside(target)
        try:
            new.mkdir(parents=True)
            yield new
            if target.exists():
                target.rename(old)
            new.rename(target)
        finally:
            if old.exists() and not target.exists():
                old.rename(target)
            for leftover in (new, old):
                shutil.rmtree(leftover, ignore_errors=True)


@contextmanager
def adding_to_folder(path: Path) -> Iterator[Path]:
    """An empty folder whose files all go into `path` if the block ends well. Whatever else is there stays."""
    with naming(path):
        target = Path(os.path.realpath(path))
        new = _beside(target / "new" if target.is_dir() else target)
        try:
            new.mkdir(parents=True)
            yield new
            if target.is_dir():
                for each in new.iterdir():
                    each.replace(target / each.name)
            else:
                new.rename(target)
        finally:
            shutil.rmtree(new, ignore_errors=True)


def _beside(target: Path) -> Path:
    return target.with_name(f".dtvcli-{os.urandom(8).hex()}.part")


def prepare(path: Path | None) -> Path | None:
    """Make the folder for `path` and check that it takes files, before any work is spent; and return that folder."""
    with naming(path):
        if path is None or (path.exists() and not path.is_file() and not path.is_dir()):
            return None
        if path.is_dir():
            raise IsADirectoryError("it is a folder")
        folder = Path(os.path.realpath(path)).parent
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    return folder


@contextmanager
def naming(path: Path | None) -> Iterator[None]:
    """Turn a failure to write into one clause that names the file."""
    try:
        yield
    except OSError as error:
        raise DataError(f"cannot write {path or 'to standard output'}: {cause(error)}") from None


def cause(error: OSError) -> str:
    """The system's words for an error, as a clause."""
    if isinstance(error, BrokenPipeError):
        return "the pipe was closed"
    words = "a file is in the way of its folder" if isinstance(error, FileExistsError) else error.strerror or str(error)
    return words[:1].lower() + words[1:]


def _pour(spool: IO[bytes], path: Path | None) -> None:
    if path is not None:
        with path.open("wb") as handle:
            shutil.copyfileobj(spool, handle)
        return
    try:
        shutil.copyfileobj(spool, sys.stdout.buffer)
        sys.stdout.buffer.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python would fail again as it exits
        raise
