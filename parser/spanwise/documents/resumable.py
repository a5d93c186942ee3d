"""An output file that is written one share at a time, and can be resumed after a break.

The text goes to FILE.partial, which replaces FILE only when it is complete. FILE.progress has a
line for each finished share. The line holds a hash of everything up to and including that share,
the size of FILE.partial after it, and the counts of sentences and of warnings so far.
"""

import hashlib
import json
import logging
import os
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import astuple
from itertools import chain, islice
from pathlib import Path

from spanwise.documents.sources import Share
from spanwise.errors import SpanwiseError
from spanwise.jobs.job import Count
from spanwise.support.counted_warnings import CountedWarning, WarningTotals
from spanwise.support.files.output import OutputFile, WriteError
from spanwise.support.files.reading import PathLike

log = logging.getLogger(__name__)

# Turns a stream of shares into a stream of their texts, each in pieces. It may read ahead.
Render = Callable[[Iterator[Share]], Iterator[list[bytes]]]

_PROGRESS_LINE = re.compile(rb"([0-9a-f]{64}) (\d+) (\[[^\n]*\])\n")


class Progress:
    """What the shares that have been written add up to."""

    def __init__(self) -> None:
        self.count = Count()
        self.warnings = WarningTotals()

    def add(self, count: Count, warnings: Iterable[CountedWarning]) -> None:
        """Add the next share."""
        self.count = self.count.plus(count)
        self.warnings.add(warnings)

    def to_json(self) -> bytes:
        """Write the totals on one line."""
        return json.dumps([self.count, *map(astuple, self.warnings.by_message.values())]).encode()

    def add_json(self, line: bytes) -> None:
        """Add what `to_json` wrote."""
        count, *warnings = json.loads(line)
        self.add(Count(*count), (CountedWarning(*fields) for fields in warnings))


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
        shares: Iterable[Share],
        render: Render,
        frame: tuple[str, str],
        progress: Progress,
    ) -> None:
        """Write the text of every share that an earlier run has not finished.

        Args:
            settings: Stands for the model and the options. If they change, nothing is resumed.
            shares: The whole input.
            render: Gives the text of the shares that are left.
            frame: The text before the first share, and the text after the last.
            progress: What `render` counts in. It first gets an earlier run's counts.
        """
        opening, closing = (text.encode() for text in frame)
        if self._file.is_stream:  # A device or a pipe cannot be resumed.
            with self._file.appending() as append:
                for text in chain([opening], chain.from_iterable(render(iter(shares))), [closing]):
                    append(text)
            return
        # Locking a file also removes the drafts of it that a killed run has left.
        with self._file.locked(), self._progress.locked():
            try:
                self._write_the_rest(
                    _with_hashes(settings, shares), render, opening, closing, progress
                )
            except WriteError as error:
                advice = f"when that is mended, the same command resumes {self._file.name}"
                raise SpanwiseError(f"{error}; {advice}") from None
            self._file.replace_with(self._partial)
            self._progress.remove()

    def _write_the_rest(
        self,
        hashed: Iterator[tuple[Share, bytes]],
        render: Render,
        opening: bytes,
        closing: bytes,
        progress: Progress,
    ) -> None:
        remaining, kept = self._skip_finished(hashed, progress)
        hashes: deque[bytes] = deque()  # Of the shares that `render` has read but not returned.

        def unfinished_shares() -> Iterator[Share]:
            for share, share_hash in remaining:
                hashes.append(share_hash)
                yield share

        texts = render(unfinished_shares())
        # An error in the model or the options must leave an earlier run's files as they are.
        texts = chain(list(islice(texts, 1)), texts)
        self._progress.write(b"".join(line[0] for line in kept))
        size = int(kept[-1][2]) if kept else 0
        with self._partial.appending(size) as add_text, self._progress.appending() as add_line:
            if size == 0:
                size = add_text(opening)
            for pieces in texts:
                for piece in pieces:
                    size = add_text(piece)
                add_line(b"%s %d %s\n" % (hashes.popleft(), size, progress.to_json()))
            add_text(closing)

    def _skip_finished(
        self, hashed: Iterator[tuple[Share, bytes]], progress: Progress
    ) -> tuple[Iterator[tuple[Share, bytes]], list[re.Match[bytes]]]:
        """Return the shares that are left to do, and the lines of progress before them."""
        saved = []
        if self._progress.path.exists() and self._partial.path.exists():
            saved = self._progress.path.read_bytes().splitlines(keepends=True)
        kept = []
        for line in map(_PROGRESS_LINE.fullmatch, saved):
            if not (line and int(line[2]) <= self._partial.path.stat().st_size):
                break
            upcoming = next(hashed, None)
            if not upcoming or upcoming[1] != line[1]:
                hashed = chain([upcoming] if upcoming else [], hashed)
                break
            kept.append(line)
        if saved:
            message = "%s: resuming with %d of its %d finished part(s)"
            log.info(message, self._file.name, len(kept), len(saved))
        if kept:
            progress.add_json(kept[-1][3])
        return hashed, kept


def _with_hashes(settings: bytes, shares: Iterable[Share]) -> Iterator[tuple[Share, bytes]]:
    digest = hashlib.sha256(settings)
    for share in shares:
        digest.update(json.dumps(share, check_circular=False).encode())
        yield share, digest.hexdigest().encode()
