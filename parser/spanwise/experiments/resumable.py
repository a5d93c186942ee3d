"""An output file that is written a window at a time, and can go on after an interruption.

Text goes to FILE.partial, which replaces FILE only when whole. FILE.progress has a line for each
finished window: a hash of all that led up to it, and the size of FILE.partial after it.
"""

import hashlib
import logging
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import TypeVar

from spanwise.support.files import PathLike, check_writable, replace_file

log = logging.getLogger(__name__)

Window = TypeVar("Window")


def write_resumably(
    path: PathLike,
    job: bytes,
    windows: Iterable[Window],
    render: Callable[[Iterator[Window]], Iterator[str]],
    frame: tuple[str, str] = ("", ""),
) -> None:
    """`job` stands for the model and options. `frame` is the text before and after the windows'."""
    check_writable(path)
    target = Path(path).resolve()
    if target.exists() and not target.is_file():  # A device or a pipe cannot be renamed over.
        with target.open("w", encoding="utf-8") as stream:
            stream.writelines([frame[0], *render(iter(windows)), frame[1]])
        return
    partial, progress = (
        target.with_name(f"{target.name}.{end}") for end in ("partial", "progress")
    )
    saved = (
        progress.read_bytes().split(b"\n")[:-1] if progress.exists() and partial.exists() else []
    )
    digest, size, kept = hashlib.sha256(job), 0, list[bytes]()

    def hashed(window: Window) -> bytes:
        digest.update(ascii(window).encode())
        return digest.hexdigest().encode()

    pairs, ahead = ((window, hashed(window)) for window in windows), deque[bytes]()
    first = next(pairs, None)
    for line in saved:
        own, _, end = line.partition(b" ")
        if not (first and first[1] == own and end.isdigit() and int(end) <= partial.stat().st_size):
            break
        size, first = int(end), next(pairs, None)
        kept.append(line + b"\n")
    if saved:
        log.info("%s: resuming with %d of its %d finished part(s)", path, len(kept), len(saved))
    replace_file(progress, b"".join(kept))

    def remaining() -> Iterator[Window]:
        for window, own in chain([first] if first else [], pairs):
            ahead.append(own)
            yield window

    with partial.open("ab") as text, progress.open("ab") as marks:
        text.truncate(size)
        text.write(b"" if kept else frame[0].encode())
        for piece in render(remaining()):
            text.write(piece.encode())
            text.flush()
            os.fsync(text.fileno())
            marks.write(b"%s %d\n" % (ahead.popleft(), os.fstat(text.fileno()).st_size))
            marks.flush()
        text.write(frame[1].encode())
        text.flush()
        os.fsync(text.fileno())
    partial.replace(target)
    progress.unlink()
