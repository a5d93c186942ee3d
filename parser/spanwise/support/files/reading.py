"""Finding and reading users' files. Every reader in the package goes through here."""

import glob
import gzip
import hashlib
import io
import logging
import lzma
import os
import re
import stat
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, nullcontext
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any, TypeVar

from spanwise.errors import SpanwiseError
from spanwise.support.files.declared_encoding import as_declared
from spanwise.support.files.encodings import LineDecoder, choose_encoding
from spanwise.support.files.office.opening import office_kind, paragraphs_of
from spanwise.support.files.signatures import HEAD_BYTES, refuse_by_signature, refuse_control_bytes

log = logging.getLogger(__name__)

PathLike = str | os.PathLike[str]
Line = TypeVar("Line")
STDIN = "-"

_LONGEST_LINE = 100_000_000  # Characters. A whole treebank may be written on one line.
_GZIP_SIGNATURE = b"\x1f\x8b"
_XZ_SIGNATURE = b"\xfd7zXZ\x00"
_NOT_DATA = re.compile(r"\..*|.*~|__MACOSX|Thumbs\.db|desktop\.ini|(README|LICEN[CS]E)(\..*)?")


def name_of(path: PathLike) -> str:
    """Return the name by which messages refer to a file."""
    return "<stdin>" if path == STDIN else os.fspath(path)


def printable_name(path: PathLike) -> str:
    """Return that name for a table or for JSON, which cannot hold bytes that are not Unicode."""
    return name_of(path).encode(errors="backslashreplace").decode()


def checksum_of(path: PathLike) -> str:
    """Return the SHA-256 of a file's bytes, in hexadecimal."""
    try:
        with Path(path).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise SpanwiseError(f"{name_of(path)}: {error.strerror}") from None


def find_files(paths: Iterable[PathLike]) -> list[str]:
    """List the files that some paths stand for.

    Args:
        paths: Files, folders, globs, or "-" for standard input. A folder stands for the files in it
            and in its subfolders, apart from hidden files, backups, READMEs and licences.

    Returns:
        The files of each path in turn, in sorted order. One that this process's own output goes to
        is left out, unless it is the only one.
    """
    found: list[str] = []
    named = [os.fspath(given) for given in paths]
    for path in named:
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
    # A shell makes the file of `measure folder > folder/table.csv` before the command starts.
    outputs = {identity_of(sys.stdout), identity_of(sys.stderr)} - {None}
    others = [file for file in found if identity_of(file) not in outputs] if outputs else found
    for file in set(named) & set(found) - set(others or found):
        log.warning("%s: the output goes to this file, so it is not read", file)
    return others or found


def identity_of(file: PathLike | IO[Any]) -> tuple[int, int] | None:
    """Return what all the names of one regular file share, or None if there is no such file."""
    try:
        status = (
            Path(file).stat() if isinstance(file, str | os.PathLike) else os.fstat(file.fileno())
        )
    except (OSError, ValueError, AttributeError):  # A standard stream may be closed or absent.
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


def _walk(path: Path) -> Iterator[Path]:
    if not path.is_dir():
        yield path
        return
    for entry in sorted(path.iterdir()):
        if not _NOT_DATA.fullmatch(entry.name):
            yield from _walk(entry)


def sources_of(
    given: Iterable[PathLike | IO[Any]], encoding: str | None
) -> Iterator[tuple[str, Iterator[str]]]:
    """Yield the name and the lines of each file, for some paths and some files that are open."""
    # Every path is looked up first, so that a missing one is reported before any is read.
    sources: list[str | IO[Any]] = []
    for source in given:
        if isinstance(source, str | os.PathLike):
            sources += find_files([source])
        elif hasattr(source, "read"):
            sources.append(source)
        else:
            raise SpanwiseError(f"expected a path or an open file, not {type(source).__name__}")
    for source in sources:
        if isinstance(source, str):
            yield name_of(source), read_lines(source, encoding)
            continue
        name = str(getattr(source, "name", "<file>"))
        if isinstance(source.read(0), str):
            yield name, (line.rstrip("\r\n").lstrip("\ufeff") for line in source)
        else:
            yield name, _decoded_lines(partial(nullcontext, source), name, encoding)


def read_lines(path: PathLike, encoding: str | None = None) -> Iterator[str]:
    """Stream the lines of a text file, without their line ends.

    Gzip, xz and byte-order marks are recognized.

    Args:
        path: A file, or "-" for standard input.
        encoding: The encoding of a file that has no byte-order mark. By default it is guessed.
    """
    return _decoded_lines(_opener_of(path), name_of(path), encoding)


def read_text(path: PathLike, encoding: str | None = None, is_prose: bool = False) -> Iterator[str]:
    """Stream lines as `read_lines` does, but also those of a .docx, .odt or .pdf file.

    Each paragraph of such a file is a line. If it `is_prose`, a blank line follows each.
    """
    return _decoded_lines(_opener_of(path), name_of(path), encoding, is_prose)


def peek(
    lines: Iterable[Line], enough: int, weight: Callable[[Line], int], most: int | None = None
) -> tuple[list[Line], Iterator[Line]]:
    """Return the first lines, until their weights add up to `enough`, and then all lines again.

    No more than the `most` lines are read ahead.
    """
    remaining = iter(lines)
    head = []
    for line in islice(remaining, most):
        head.append(line)
        enough -= weight(line)
        if enough <= 0:
            break
    return head, chain(head, remaining)


def _opener_of(path: PathLike) -> Callable[[], Any]:
    return partial(nullcontext, sys.stdin.buffer) if path == STDIN else partial(open, path, "rb")


def _decoded_lines(
    opener: Callable[[], Any], name: str, encoding: str | None, gap: bool | None = None
) -> Iterator[str]:
    """`gap` says whether a blank line follows each paragraph of a document. None refuses those."""
    number = 0
    try:
        with ExitStack() as stack:
            raw = stack.enter_context(opener())
            if not hasattr(raw, "peek"):
                raw = buffered = io.BufferedReader(raw)
                # Detaching keeps the buffer from closing the caller's file.
                stack.callback(lambda: buffered.closed or buffered.detach())
            if raw.peek(2).startswith(_GZIP_SIGNATURE):
                raw = stack.enter_context(gzip.open(raw))
            elif raw.peek(len(_XZ_SIGNATURE)).startswith(_XZ_SIGNATURE):
                raw = stack.enter_context(lzma.open(raw))
            if gap is not None and (kind := office_kind(raw.peek(HEAD_BYTES), name)):
                for paragraph in paragraphs_of(kind, raw, name):
                    yield from (
                        [*paragraph.split("\n"), ""] if gap else [" ".join(paragraph.split())]
                    )
                return
            refuse_by_signature(raw.peek(HEAD_BYTES), name)
            encoding = choose_encoding(raw.peek(4), encoding)
            if encoding is None:
                raw = as_declared(raw, raw.peek(HEAD_BYTES), name) or raw
                refuse_control_bytes(raw.peek(HEAD_BYTES), name)
            head = raw.peek(HEAD_BYTES)[:HEAD_BYTES]
            text = io.TextIOWrapper(raw, encoding or "utf-8", errors="surrogateescape")
            # Detaching keeps the wrapper from closing standard input when it is collected.
            stack.callback(lambda: text.closed or text.detach())
            decoder = LineDecoder(name, encoding, head)
            while line := text.readline(_LONGEST_LINE + 1):
                number += 1
                if len(line) > _LONGEST_LINE:
                    raise SpanwiseError(
                        f"{name}:{number}: a line may have {_LONGEST_LINE:,} characters at most"
                    )
                # Joining files leaves their byte-order marks at the start of inner lines.
                yield decoder.decode(line.removesuffix("\n"), number).lstrip("\ufeff")
    except UnicodeError as error:
        raise SpanwiseError(f"{name}:{number + 1}: not {encoding} text: {error}") from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise SpanwiseError(f"{name}: {getattr(error, 'strerror', None) or error}") from None
