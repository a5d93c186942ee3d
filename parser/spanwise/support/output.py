"""Writing files. Every writer in the package goes through `OutputFile`."""

import os
import stat
import sys
import uuid
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO

from spanwise.errors import SpanwiseError
from spanwise.support.files import STDIN, PathLike, find_files, name_of


class OutputFile:
    """A path that has been checked, and that may now be written.

    Make one before the work that fills it, so that a bad path wastes no time.

    Args:
        path: Where to write.
        inputs: The files, folders and globs that the work reads, with "-" for standard input.

    Raises:
        SpanwiseError: If the path cannot be written, or is one of the inputs under any name.
    """

    def __init__(self, path: PathLike, inputs: Iterable[PathLike]) -> None:
        self.name = os.fspath(path)
        # Writing through a symbolic link changes the file that it points to, and keeps the link.
        self.path = Path(os.path.realpath(path))
        if os.path.exists(path) and not self.path.exists():  # noqa: PTH110 - never raises
            self.path = Path(path)  # A pipe, such as /dev/stdout, has no name to resolve to.
        self._check_writable()
        self._check_is_no_input(inputs)

    @property
    def is_stream(self) -> bool:
        """Whether this is a device or a pipe, which must be written in place."""
        return self.path.exists() and not self.path.is_file()

    def write(self, content: bytes) -> None:
        """Write the file whole or not at all. If writing fails, the old file stays as it was."""
        try:
            if self.is_stream:
                self.path.write_bytes(content)
            else:
                self._write_and_rename(content)
        except OSError as error:
            raise SpanwiseError(f"{self.name}: cannot write: {error.strerror}") from None

    def open_to_append(self) -> BinaryIO:
        """Open the file for writing at its end."""
        return self.path.open("ab")

    def replace_with(self, other: "OutputFile") -> None:
        """Rename another file to this one, in a single step."""
        other.path.replace(self.path)

    def remove(self) -> None:
        """Delete the file, if it exists."""
        Path(self.name).unlink(missing_ok=True)

    def _write_and_rename(self, content: bytes) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        draft = self.path.with_name(f".{self.path.name}.{uuid.uuid4().hex}.tmp")
        try:
            with draft.open("xb") as stream:
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(self.path)
        finally:
            draft.unlink(missing_ok=True)

    def _check_writable(self) -> None:
        if self.path.is_dir():
            raise SpanwiseError(f"{self.name}: is a folder; name a file")
        if self.is_stream:
            return
        folder = next(parent for parent in self.path.parents if parent.exists())
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise SpanwiseError(f"{self.name}: cannot write in {folder}")

    def _check_is_no_input(self, inputs: Iterable[PathLike]) -> None:
        own = _identity(self.path)
        if own is None:
            return
        for given in inputs:
            try:
                files = find_files([given])
            except SpanwiseError:
                continue  # A missing input cannot be overwritten, and its reader will report it.
            for file in files:
                if _identity(file) == own:
                    raise SpanwiseError(
                        f"{self.name}: writing this file would overwrite the input "
                        f"{name_of(file)}; choose another output path"
                    )


def _identity(path: PathLike) -> tuple[int, int] | None:
    """Return what all the names of one regular file share, or None if there is no such file."""
    try:
        status = os.fstat(sys.stdin.fileno()) if path == STDIN else Path(path).stat()
    except (OSError, ValueError, AttributeError):  # Standard input may be closed or absent.
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None
