"""Reading word vectors from GloVe and word2vec text files."""

import logging
import re
from collections.abc import Container

import numpy as np

from spanwise.errors import SpanwiseError
from spanwise.support.arrays import Array
from spanwise.support.files import PathLike, name_of, read_lines

log = logging.getLogger(__name__)

_FIELD = re.compile(r"[^ \t]+")


def read_vectors(
    path: PathLike, first: int, wanted: Container[str], encoding: str | None = None
) -> tuple[list[str], Array]:
    """The file's `first` words and any later ones in `wanted`, with their [word, size] vectors."""
    name, size, promised, listed, repeats = name_of(path), 0, None, 0, 0
    vectors: dict[str, Array] = {}
    for number, line in enumerate(read_lines(path, encoding), 1):
        if not (fields := _FIELD.findall(line)):
            continue
        if not size and len(fields) == 2 and all(map(str.isdecimal, fields)):
            promised, size = map(int, fields)  # word2vec's header
            continue
        size = size or max(len(fields) - 1, 1)
        # Some of GloVe's words hold blanks, but a number there means that the line is too long.
        word, values = " ".join(fields[:-size]), fields[-size:]
        if not word or (len(fields) > size + 1 and _is_number(fields[-size - 1])):
            raise SpanwiseError(
                f"{name}:{number}: expected a word and {size} number(s), not {len(fields)} field(s)"
            )
        listed += 1
        if word in vectors:
            repeats += 1
        elif listed <= first or word in wanted:
            vectors[word] = _numbers(values, f"{name}:{number}")
    if promised not in (None, listed):
        raise SpanwiseError(f"{name}:1: the header promises {promised} words, but {listed} follow")
    if not vectors:
        raise SpanwiseError(f"{name}: holds no word vectors to use")
    if repeats:
        log.warning("%s repeats %d word(s); the first vector of each is used", name, repeats)
    log.info("kept %d of the %d vectors in %s", len(vectors), listed, name)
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
