"""An output file that is written one window at a time, and can be resumed after a break.

The text goes to FILE.partial, which replaces FILE only when it is complete. FILE.progress has a
line for each finished window. The line holds a hash of everything up to and including that window,
the size of FILE.partial after it, and the count of fallback trees so far.
"""

import hashlib
import logging
import os
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import TypeVar

from spanwise.errors import SpanwiseError
from spanwise.experiments.scoring import FallbackCounter
from spanwise.support.files import PathLike
from spanwise.support.output import OutputFile, WriteError

log = logging.getLogger(__name__)

Window = TypeVar("Window")

_PROGRESS_LINE = re.compile(rb"([0-9a-f]{64}) (\d+) (\d+ \d+ [^\n]*)\n")


def files_of_a_broken_run(path: PathLike) -> set[Path]:
    """Return the files that an earlier run for this output has left. They are no input."""
    partial, progress = (Path(f"{os.path.realpath(path)}.{end}") for end in ("partial", "progress"))
    if not progress.is_file():
        return set()
    with progress.open("rb") as file:
        is_ours = re.fullmatch(rb"([0-9a-f]{64} )?", file.read(65))
    return {partial, progress} if is_ours else set()


class ResumableOutput:
    """The three files of one output. `inputs` are what the work reads."""

    def __init__(self, path: PathLike, inputs: Sequence[PathLike]) -> None:
        self._file = OutputFile(path, inputs)
        if not self._file.is_stream:
            self._partial = OutputFile(f"{self._file.path}.partial", inputs, stands_for=self._file)
            self._progress = OutputFile(f"{self._file.path}.progress", inputs)

    def write(
        self,
        settings: bytes,
        windows: Iterable[Window],
        identity_of: Callable[[Window], bytes],
        render: Callable[[Iterator[Window]], Iterator[str]],
        frame: tuple[str, str],
        fallbacks: FallbackCounter,
    ) -> None:
        """Write the text of every window that an earlier run has not finished.

        Args:
            settings: Stands for the model and the options. If they change, nothing is resumed.
            windows: The whole input.
            identity_of: Gives all of a window that its text depends on.
            render: Turns a stream of windows into a stream of their texts. It may read ahead.
            frame: The text before the first window, and the text after the last.
            fallbacks: What `render` counts in. It goes on from an earlier run's count.
        """
        if self._file.is_stream:  # A device or a pipe cannot be resumed.
            with self._file.appending() as append:
                for text in chain(frame[:1], render(iter(windows)), frame[1:]):
                    append(text.encode())
            return
        # Locking a file also removes the drafts of it that a killed run has left.
        with self._file.locked(), self._progress.locked():
            try:
                hashed = _with_hashes(settings, windows, identity_of)
                self._write_the_rest(hashed, render, frame, fallbacks)
            except WriteError as error:
                advice = f"when that is mended, the same command resumes {self._file.name}"
                raise SpanwiseError(f"{error}; {advice}") from None
            self._file.replace_with(self._partial)
            self._progress.remove()

    def _write_the_rest(
        self,
        hashed: Iterator[tuple[Window, bytes]],
        render: Callable[[Iterator[Window]], Iterator[str]],
        frame: tuple[str, str],
        fallbacks: FallbackCounter,
    ) -> None:
        opening, closing = frame
        remaining, size = self._skip_finished(hashed, fallbacks)
        hashes: deque[bytes] = deque()  # Of the windows that `render` has read but not returned.

        def unfinished_windows() -> Iterator[Window]:
            for window, window_hash in remaining:
                hashes.append(window_hash)
                yield window

        with self._partial.appending(size) as add_text, self._progress.appending() as add_line:
            if size == 0:
                add_text(opening.encode())
            for piece in render(unfinished_windows()):
                size = add_text(piece.encode())
                add_line(b"%s %d %s\n" % (hashes.popleft(), size, fallbacks.to_line().encode()))
            add_text(closing.encode())

    def _skip_finished(
        self, hashed: Iterator[tuple[Window, bytes]], fallbacks: FallbackCounter
    ) -> tuple[Iterator[tuple[Window, bytes]], int]:
        """Return the windows that are left to do, and the size of the text before them."""
        saved = []
        if self._progress.path.exists() and self._partial.path.exists():
            saved = self._progress.path.read_bytes().splitlines(keepends=True)
        kept = []
        size = 0
        upcoming = next(hashed, None)
        for line in map(_PROGRESS_LINE.fullmatch, saved):
            is_same_window = line and upcoming and upcoming[1] == line[1]
            if not (line and is_same_window and int(line[2]) <= self._partial.path.stat().st_size):
                break
            kept.append(line[0])
            size = int(line[2])
            fallbacks.restore(line[3].decode(errors="replace"))
            upcoming = next(hashed, None)
        if saved:
            message = "%s: resuming with %d of its %d finished part(s)"
            log.info(message, self._file.name, len(kept), len(saved))
        self._progress.write(b"".join(kept))
        return chain([upcoming] if upcoming else [], hashed), size


def _with_hashes(
    settings: bytes, windows: Iterable[Window], identity_of: Callable[[Window], bytes]
) -> Iterator[tuple[Window, bytes]]:
    digest = hashlib.sha256(settings)
    for window in windows:
        digest.update(identity_of(window))
        yield window, digest.hexdigest().encode()
