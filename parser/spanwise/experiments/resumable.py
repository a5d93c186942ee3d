"""An output file that is written one window at a time, and can be resumed after a break.

The text goes to FILE.partial, which replaces FILE only when it is complete. FILE.progress has a
line for each finished window. The line holds a hash of everything up to and including that window,
and the size of FILE.partial after it.
"""

import hashlib
import logging
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from typing import BinaryIO, TypeVar

from spanwise.support.files import PathLike
from spanwise.support.output import OutputFile

log = logging.getLogger(__name__)

Window = TypeVar("Window")


class ResumableOutput:
    """The three files of one output. `inputs` are what the work reads."""

    def __init__(self, path: PathLike, inputs: Sequence[PathLike]) -> None:
        self._file = OutputFile(path, inputs)
        if not self._file.is_stream:
            self._partial = OutputFile(f"{self._file.path}.partial", inputs)
            self._progress = OutputFile(f"{self._file.path}.progress", inputs)

    def write(
        self,
        settings: bytes,
        windows: Iterable[Window],
        render: Callable[[Iterator[Window]], Iterator[str]],
        frame: tuple[str, str] = ("", ""),
    ) -> None:
        """Write the text of every window that an earlier run has not finished.

        Args:
            settings: Stands for the model and the options. If they change, nothing is resumed.
            windows: The whole input.
            render: Turns a stream of windows into a stream of their texts. It may read ahead.
            frame: The text before the first window, and the text after the last.
        """
        opening, closing = frame
        if self._file.is_stream:  # A device or a pipe cannot be resumed.
            self._file.write("".join([opening, *render(iter(windows)), closing]).encode())
            return
        remaining, size = self._skip_finished(_with_hashes(settings, windows))
        hashes: deque[bytes] = deque()  # Of the windows that `render` has read but not returned.

        def unfinished_windows() -> Iterator[Window]:
            for window, window_hash in remaining:
                hashes.append(window_hash)
                yield window

        with self._partial.open_to_append() as text, self._progress.open_to_append() as progress:
            text.truncate(size)
            if size == 0:
                text.write(opening.encode())
            for piece in render(unfinished_windows()):
                _write_to_disk(text, piece)
                progress.write(b"%s %d\n" % (hashes.popleft(), os.fstat(text.fileno()).st_size))
                progress.flush()
            _write_to_disk(text, closing)
        self._file.replace_with(self._partial)
        self._progress.remove()

    def _skip_finished(
        self, hashed: Iterator[tuple[Window, bytes]]
    ) -> tuple[Iterator[tuple[Window, bytes]], int]:
        """Return the windows that are left to do, and the size of the text before them."""
        saved = []
        if self._progress.path.exists() and self._partial.path.exists():
            saved = self._progress.path.read_bytes().split(b"\n")[:-1]
        kept = []
        size = 0
        upcoming = next(hashed, None)
        for line in saved:
            saved_hash, _, end = line.partition(b" ")
            is_same_window = upcoming is not None and upcoming[1] == saved_hash
            is_on_disk = end.isdigit() and int(end) <= self._partial.path.stat().st_size
            if not (is_same_window and is_on_disk):
                break
            kept.append(line + b"\n")
            size = int(end)
            upcoming = next(hashed, None)
        if saved:
            message = "%s: resuming with %d of its %d finished part(s)"
            log.info(message, self._file.name, len(kept), len(saved))
        self._progress.write(b"".join(kept))
        return chain([upcoming] if upcoming else [], hashed), size


def _with_hashes(settings: bytes, windows: Iterable[Window]) -> Iterator[tuple[Window, bytes]]:
    digest = hashlib.sha256(settings)
    for window in windows:
        digest.update(ascii(window).encode())
        yield window, digest.hexdigest().encode()


def _write_to_disk(stream: BinaryIO, text: str) -> None:
    stream.write(text.encode())
    stream.flush()
    os.fsync(stream.fileno())
