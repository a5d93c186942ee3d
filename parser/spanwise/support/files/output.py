"""Writing files. Every writer in the package goes through `OutputFile`."""

import errno
import logging
import os
import re
import stat
import sys
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import BinaryIO

from spanwise.errors import SpanwiseError
from spanwise.support.files.reading import STDIN, PathLike, find_files, identity_of, name_of

log = logging.getLogger(__name__)

_HAS_NO_LOCKS = (
    errno.ENOSYS,
    errno.ENOLCK,
    errno.ENOTSUP,
    errno.EOPNOTSUPP,
    errno.EINVAL,
    errno.EPERM,
)
_DESCRIPTOR = re.compile(rf"/(?:dev|proc/(?:self|thread-self|{os.getpid()}))/fd/(\d+)")
_STANDARD_STREAMS = {"/dev/stdout": 1, "/dev/stderr": 2}
_MOST_LINKS = 40


class OutputFile:
    """A path that has been checked, and that may now be written.

    Make one before the work that fills it, so that a bad path wastes no time. A file that is
    replaced keeps its permissions. A device or a pipe is written in place.

    Args:
        path: Where to write.
        inputs: The files, folders and globs that the work reads, with "-" for standard input.
        stands_for: The output that this file is a draft of, and whose permissions it gets.

    Raises:
        SpanwiseError: If the path cannot be written, or is one of the inputs under any name.
    """

    def __init__(
        self, path: PathLike, inputs: Iterable[PathLike], stands_for: "OutputFile | None" = None
    ) -> None:
        self.name = os.fspath(path)
        self._descriptor = _open_descriptor(self.name)
        # Writing through a symbolic link changes the file that it points to, and keeps the link.
        self.path = Path(os.path.realpath(path))
        if os.path.exists(path) and not self.path.exists():  # noqa: PTH110 - never raises
            self.path = Path(path)  # A pipe has no name to resolve to.
        self._final = stands_for or self
        self._check_writable()
        self._check_is_no_input(inputs)

    @property
    def is_stream(self) -> bool:
        """Whether this is a device, a pipe or a file that the shell has opened for us."""
        return self._descriptor is not None or (self.path.exists() and not self.path.is_file())

    @contextmanager
    def locked(self, waits: bool = False) -> Iterator[None]:
        """Refuse any other run that would write this file, until the end of a `with` block.

        The lock is the operating system's, so it ends with its process, however that dies. With
        `waits`, this run waits for any other that holds it, and is not refused.
        """
        if self.is_stream:
            yield
            return
        import filelock

        lock_path = self.path.with_name(f".{self.path.name}.lock")
        # A soft lock is only a file, so one that a killed run has left could block every later run.
        lock = filelock.FileLock(lock_path, timeout=-1 if waits else 0, fallback_to_soft=False)
        with self._explaining_errors():
            self.path.parent.mkdir(parents=True, exist_ok=True)
            try:
                lock.acquire()
            except filelock.Timeout:
                raise SpanwiseError(
                    f"{self.name}: another run is writing this; wait for it to end, or stop it"
                ) from None
            except OSError as error:
                if error.errno not in _HAS_NO_LOCKS:
                    raise
                _warn_of_no_locks(self.path.parent)
        try:
            if lock.is_locked:  # Otherwise a draft may be that of a run which is still at work.
                self._remove_drafts()
            yield
        finally:
            with suppress(OSError):  # Windows cannot delete an open file, and filelock does it.
                lock_path.unlink()
            lock.release()

    def write(self, content: bytes) -> None:
        """Write the file whole or not at all. If writing fails, the old file stays as it was."""
        if self.is_stream:
            with self.appending() as append:
                append(content)
            return
        draft = self.path.with_name(f".{self.path.name}.{uuid.uuid4().hex}.tmp")
        with self._explaining_errors():
            self.path.parent.mkdir(parents=True, exist_ok=True)
            try:
                with self._created(draft, "xb") as stream:
                    _write_all(stream, content)
                    os.fsync(stream.fileno())
                draft.replace(self.path)
            finally:
                draft.unlink(missing_ok=True)

    @contextmanager
    def appending(self, kept_bytes: int | None = None) -> Iterator[Callable[[bytes], int]]:
        """Give a function that adds to the file's end, waits for the disk, and returns the size.

        With `kept_bytes`, a regular file is first cut down to that size.
        """
        is_stream = self.is_stream

        def append(content: bytes) -> int:
            with self._explaining_errors():
                _write_all(stream, content)
                if not is_stream:
                    os.fsync(stream.fileno())
                return os.fstat(stream.fileno()).st_size

        with self._explaining_errors():
            if self._descriptor is not None:
                sys.stdout.flush()
                # Opening its name again would lose the place that the shell has in the file.
                stream: BinaryIO = os.fdopen(os.dup(self._descriptor), "wb", buffering=0)
            elif is_stream:
                stream = self.path.open("wb", buffering=0)
            else:
                stream = self._created(self.path, "ab")
                stream.truncate(kept_bytes if kept_bytes is not None else stream.tell())
        with stream:
            yield append

    def replace_with(self, other: "OutputFile") -> None:
        """Rename another file to this one, in a single step, and keep this one's permissions."""
        with self._explaining_errors():
            old_mode = stat.S_IMODE(self.path.stat().st_mode) if self.path.is_file() else None
            other.path.replace(self.path)
        if old_mode is not None:
            with suppress(OSError):  # Some file systems have no permissions.
                self.path.chmod(old_mode)

    def remove(self) -> None:
        """Delete the file, if it exists."""
        Path(self.name).unlink(missing_ok=True)

    def _created(self, path: Path, mode: str) -> BinaryIO:
        """Open a file that nobody can read who could not read the one that it will replace."""
        if not self._final.path.is_file():
            return open(path, mode, buffering=0)  # type: ignore[return-value] # noqa: PTH123
        old = self._final.path.stat()

        def privately(name: str, flags: int) -> int:
            return os.open(name, flags, stat.S_IRUSR | stat.S_IWUSR)

        stream = open(path, mode, buffering=0, opener=privately)  # noqa: SIM115
        for owner in (old.st_uid, -1):  # Only root may give a file away, but the group may stay.
            with suppress(OSError, AttributeError):  # Windows has no owners of this kind.
                os.chown(path, owner, old.st_gid)
        with suppress(OSError):  # Some file systems have no permissions.
            # A draft that is resumed is opened again, even if the output is only for reading.
            path.chmod(stat.S_IMODE(old.st_mode) | (0 if mode == "xb" else stat.S_IWUSR))
        return stream  # type: ignore[return-value]

    def _remove_drafts(self) -> None:
        """Delete what a run that was killed in the middle of `write` left behind."""
        draft = re.compile(rf"\.{re.escape(self.path.name)}\.[0-9a-f]{{32}}\.tmp")
        with suppress(OSError):
            for path in self.path.parent.iterdir():
                if draft.fullmatch(path.name):
                    path.unlink()

    @contextmanager
    def _explaining_errors(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            raise  # The reader has seen enough, and the command ends quietly.
        except OSError as error:
            raise WriteError(f"{self.name}: cannot write: {error.strerror}") from None

    def _check_writable(self) -> None:
        if self.path.is_dir():
            raise SpanwiseError(f"{self.name}: is a folder; name a file")
        if self.is_stream:
            return
        folder = next(parent for parent in self.path.parents if parent.exists())
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise SpanwiseError(f"{self.name}: cannot write in {folder}")

    def _check_is_no_input(self, inputs: Iterable[PathLike]) -> None:
        own = identity_of(self.path)
        if own is None:
            return
        for given in inputs:
            try:
                files = find_files([given])
            except SpanwiseError:
                continue  # A missing input cannot be overwritten, and its reader will report it.
            for file in files:
                if identity_of(sys.stdin if file == STDIN else file) == own:
                    raise SpanwiseError(
                        f"{self.name}: writing this file would overwrite the input "
                        f"{name_of(file)}; choose another output path"
                    )


class WriteError(SpanwiseError):
    """The system refused a write, as it does when the disk is full."""


@cache
def _warn_of_no_locks(folder: Path) -> None:
    log.warning("%s: files cannot be locked here, so let no two runs write the same output", folder)


def _write_all(stream: BinaryIO, content: bytes) -> None:
    """Write to a stream that has no buffer, and so may take only a part at a time."""
    remaining = memoryview(content)
    while remaining:
        remaining = remaining[stream.write(remaining) or 0 :]


def _open_descriptor(name: str) -> int | None:
    """Return the number of the open file that a name such as /dev/stdout stands for."""
    for _ in range(_MOST_LINKS):
        name = os.path.abspath(name)  # noqa: PTH100 - resolving would pass the name that we seek
        if match := _DESCRIPTOR.fullmatch(name):
            return int(match[1])
        if name in _STANDARD_STREAMS or not os.path.islink(name):  # noqa: PTH114 - never raises
            break
        name = str(Path(name).parent / Path(name).readlink())
    return _STANDARD_STREAMS.get(name)
