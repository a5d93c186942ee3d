"""Opening the files of text that a command is given, and passing over those that hold none."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import PurePath

from spanwise.errors import SpanwiseError
from spanwise.support.files.reading import STDIN, peek, read_text
from spanwise.support.files.signatures import NotTextError, PictureError

log = logging.getLogger(__name__)

_LOCK_FILE = "~$"  # Word keeps such a file beside each document that is open.


def open_texts(
    files: Sequence[str], encoding: str | None, is_prose: bool, may_pass_over: bool
) -> Iterator[tuple[str, Iterator[str]]]:
    """Yield each file with its lines. `is_prose` is as for `read_text`.

    With `may_pass_over`, a file that gives no text gets a warning, and not an error. Pictures and
    lock files are only counted.
    """
    counted = []
    has_text = False
    for file in files:
        lines = read_text(file, encoding, is_prose)
        if may_pass_over and file != STDIN:
            if PurePath(file).name.startswith(_LOCK_FILE) or file.lower().endswith(".svg"):
                counted.append(file)
                continue
            try:
                _, lines = peek(lines, 1, lambda _: 1)
            except PictureError:
                counted.append(file)
                continue
            except NotTextError as error:
                log.warning("passed over %s", error)
                continue
        has_text = True
        yield file, lines
    if counted:
        message = "passed over %d picture(s), recording(s) or lock file(s), such as %s"
        log.warning(message, len(counted), counted[0])
    if files and not has_text:
        raise SpanwiseError(
            f"{files[0]}: holds no text, and nor does any other file that was given"
        )
