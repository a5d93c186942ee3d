"""Reading word vectors from GloVe and word2vec text files."""

import logging
import re
from collections.abc import Container

import numpy as np

from spanwise.errors import SpanwiseError
from spanwise.support.arrays import Array
from spanwise.support.files.reading import PathLike, name_of, read_lines

log = logging.getLogger(__name__)

_FIELD = re.compile(r"[^ \t]+")


def read_vectors(
    path: PathLike, first: int, wanted: Container[str], encoding: str | None = None
) -> tuple[list[str], Array]:
    """Read some of the vectors in a file.

    Args:
        path: A text file with a word and its numbers on each line.
        first: How many words to keep from the start of the file, where the most frequent are.
        wanted: The later words to keep as well.
        encoding: The file's encoding, if it has no byte-order mark.

    Returns:
        The sorted words, and their vectors as [word, size].
    """
    name = name_of(path)
    size = 0  # Of one vector. The first line sets it.
    promised = None
    lines_read = 0
    repeats = 0
    vectors: dict[str, Array] = {}
    for number, line in enumerate(read_lines(path, encoding), 1):
        if not (fields := _FIELD.findall(line)):
            continue
        if not size and len(fields) == 2 and all(map(str.isdecimal, fields)):
            promised, size = map(int, fields)  # word2vec's header
            continue
        size = size or max(len(fields) - 1, 1)
        # Some of GloVe's words hold blanks, but a number there means that the line is too long.
        word = " ".join(fields[:-size])
        values = fields[-size:]
        if not word or (len(fields) > size + 1 and _is_number(fields[-size - 1])):
            raise SpanwiseError(
                f"{name}:{number}: expected a word and {size} number(s), not {len(fields)} field(s)"
            )
        lines_read += 1
        if word in vectors:
            repeats += 1
        elif lines_read <= first or word in wanted:
            vectors[word] = _numbers(values, f"{name}:{number}")
    if promised not in (None, lines_read):
        raise SpanwiseError(
            f"{name}:1: the header promises {promised} words, but {lines_read} follow"
        )
    if not vectors:
        raise SpanwiseError(f"{name}: holds no word vectors to use")
    if repeats:
        log.warning("%s repeats %d word(s); the first vector of each is used", name, repeats)
    log.info("kept %d of the %d vectors in %s", len(vectors), lines_read, name)
    words = sorted(vectors)
    return words, np.stack([vectors[word] for word in words])


def _is_number(field: str) -> bool:
    return re.fullmatch(r"[-+]?\d*\.?\d+([eE][-+]?\d+)?", field) is not None


def _numbers(fields: list[str], place: str) -> Array:
    try:
        vector = np.array(fields, np.float64)
    except ValueError as error:
        raise SpanwiseError(f"{place}: {error}") from None
    if not (np.abs(vector) <= np.finfo(np.float32).max).all():
        raise SpanwiseError(f"{place}: the vector holds NaN or infinity")
    return vector.astype(np.float32)
