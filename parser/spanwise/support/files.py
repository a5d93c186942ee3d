"""Finding and reading users' files. Every reader in the package goes through here."""

import glob
import gzip
import io
import lzma
import os
import re
import sys
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from spanwise.errors import SpanwiseError
from spanwise.support.encodings import LineDecoder, choose_encoding

PathLike = str | os.PathLike[str]
STDIN = "-"

_LONGEST_LINE = 100_000_000  # Characters. A whole treebank may be written on one line.
_GZIP_SIGNATURE = b"\x1f\x8b"
_XZ_SIGNATURE = b"\xfd7zXZ\x00"
_NOT_DATA = re.compile(r"\..*|.*~|__MACOSX|Thumbs\.db|desktop\.ini|(README|LICEN[CS]E)(\..*)?")


def name_of(path: PathLike) -> str:
    """Return the name by which messages refer to a file."""
    return "<stdin>" if path == STDIN else os.fspath(path)


def find_files(paths: Iterable[PathLike]) -> list[str]:
    """List the files that some paths stand for.

    Args:
        paths: Files, folders, globs, or "-" for standard input. A folder stands for the files in it
            and in its subfolders, apart from hidden files, backups, READMEs and licences.

    Returns:
        The files of each path in turn, in sorted order.
    """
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
        if not _NOT_DATA.fullmatch(entry.name):
            yield from _walk(entry)


def read_lines(path: PathLike, encoding: str | None = None) -> Iterator[str]:
    """Stream the lines of a text file, without their line ends.

    Gzip, xz and byte-order marks are recognized.

    Args:
        path: A file, or "-" for standard input.
        encoding: The encoding of a file that has no byte-order mark. By default it is guessed.
    """
    name = name_of(path)
    number = 0
    try:
        with ExitStack() as stack:
            raw: Any = sys.stdin.buffer if path == STDIN else stack.enter_context(open(path, "rb"))  # noqa: PTH123
            if not hasattr(raw, "peek"):
                raw = io.BufferedReader(raw)
            if raw.peek(2).startswith(_GZIP_SIGNATURE):
                raw = stack.enter_context(gzip.open(raw))
            elif raw.peek(len(_XZ_SIGNATURE)).startswith(_XZ_SIGNATURE):
                raw = stack.enter_context(lzma.open(raw))
            encoding = choose_encoding(raw.peek(4), encoding)
            text = io.TextIOWrapper(raw, encoding or "utf-8", errors="surrogateescape")
            # Detaching keeps the wrapper from closing standard input when it is collected.
            stack.callback(lambda: text.closed or text.detach())
            decoder = LineDecoder(name, encoding)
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
