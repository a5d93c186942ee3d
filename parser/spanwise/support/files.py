"""The one place where users' files are found, decoded and replaced."""

import glob
import gzip
import io
import os
import re
import sys
import uuid
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from spanwise.errors import SpanwiseError
from spanwise.support.encodings import LineChecker, choose_encoding

PathLike = str | os.PathLike[str]
STDIN = "-"

_LONGEST_LINE = 100_000_000  # A whole treebank may be on one.
_GZIP_MARK = b"\x1f\x8b"
_CLUTTER = re.compile(r"\..*|.*~|__MACOSX|Thumbs\.db|desktop\.ini|(README|LICEN[CS]E)(\..*)?")


def name_of(path: PathLike) -> str:
    """How messages refer to a file."""
    return "<stdin>" if path == STDIN else os.fspath(path)


def find_files(paths: Iterable[PathLike]) -> list[str]:
    """Expand files, folders and globs, each in sorted order."""
    found: list[str] = []
    for path in [os.fspath(given) for given in paths]:
        if path == STDIN:
            found.append(path)
            continue
        typed = os.path.expanduser(path)  # noqa: PTH111 - a glob is not a Path
        matches = [typed] if Path(typed).exists() else glob.glob(typed, recursive=True)  # noqa: PTH207
        if not matches:
            raise SpanwiseError(f"{path}: no such file or folder")
        # `**` matches a folder and also the files in it.
        files = dict.fromkeys(file for match in sorted(matches) for file in _walk(Path(match)))
        if not files:
            raise SpanwiseError(f"{path}: the folder holds no files")
        found.extend(map(str, files))
    return found


def _walk(path: Path) -> Iterator[Path]:
    if not path.is_dir():
        yield path
        return
    for entry in sorted(path.iterdir()):
        if not _CLUTTER.fullmatch(entry.name):
            yield from _walk(entry)


def read_lines(path: PathLike, encoding: str | None = None) -> Iterator[str]:
    """Stream the lines of a text file, or of standard input for "-", without their ends.

    Gzip and byte-order marks are recognised. Other text is guessed, unless `encoding` names it.
    """
    name, number = name_of(path), 0
    try:
        with ExitStack() as stack:
            raw: Any = sys.stdin.buffer if path == STDIN else stack.enter_context(open(path, "rb"))  # noqa: PTH123
            if not hasattr(raw, "peek"):
                raw = io.BufferedReader(raw)
            if raw.peek(2).startswith(_GZIP_MARK):
                raw = stack.enter_context(gzip.open(raw))
            encoding = choose_encoding(raw.peek(4), encoding)
            text = io.TextIOWrapper(raw, encoding or "utf-8", errors="surrogateescape")
            stack.callback(lambda: text.closed or text.detach())
            checked = LineChecker(name, encoding)
            for number, line in enumerate(iter(lambda: text.readline(_LONGEST_LINE + 1), ""), 1):
                if len(line) > _LONGEST_LINE:
                    raise SpanwiseError(
                        f"{name}:{number}: a line may have {_LONGEST_LINE:,} characters at most"
                    )
                # Joining files leaves their byte-order marks at the start of inner lines.
                yield checked(line.removesuffix("\n"), number).lstrip("\ufeff")
    except UnicodeError as error:
        raise SpanwiseError(f"{name}:{number + 1}: not {encoding} text: {error}") from None
    except (OSError, EOFError, zlib.error) as error:
        raise SpanwiseError(f"{name}: {getattr(error, 'strerror', None) or error}") from None


def check_writable(path: PathLike) -> None:
    """Refuse an output path now, rather than after the work that fills it."""
    target = Path(path)
    if target.is_dir():
        raise SpanwiseError(f"{path}: is a folder; name a file")
    folder = next(parent for parent in target.absolute().parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise SpanwiseError(f"{path}: cannot write in {folder}")


def replace_file(path: PathLike, content: bytes) -> None:
    """Write a file whole or not at all, so that a failure leaves the old one as it was."""
    check_writable(path)
    target = Path(path).resolve()
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex}.tmp")
    try:
        if target.exists() and not target.is_file():  # A device or pipe must not be renamed over.
            target.write_bytes(content)
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("xb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)
    except OSError as error:
        raise SpanwiseError(f"{path}: cannot write: {error.strerror}") from None
    finally:
        draft.unlink(missing_ok=True)
