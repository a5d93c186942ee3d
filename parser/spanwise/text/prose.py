"""Cutting prose into sentences, with NLTK's Punkt and a list of English abbreviations."""

import re
from collections.abc import Iterable, Iterator
from itertools import pairwise

from nltk.tokenize.punkt import PunktParameters, PunktSentenceTokenizer

from spanwise.text.convention import TextOptions
from spanwise.text.sentences import Tokenized
from spanwise.text.tokens import tokenize

# After these a sentence goes on, whatever follows.
_TITLES = "mr mrs ms dr prof st mt gen gov sen rep rev capt col lt sgt e.g i.e cf vs viz fig figs"
# After these it ends only if one of _OPENERS follows, with a capital.
_OTHERS = (
    "al approx ave co corp dept ed eq est etc inc jr ltd nos p pp ph.d ref sr vol a.m p.m u.s "
    "u.k u.n u.s.a d.c jan feb aug sept oct nov dec"
)
_OPENERS = (
    "a after all also although an and another any as at because before both but by can did do does "
    "during each even every everyone finally for from he her here his how however i if in instead "
    "is it its later let many meanwhile more most my next no nobody not nothing now on once one "
    "only other our people please she since so some someone still such that the their then there "
    "these they this those thus to today unfortunately was we what when where while who why with "
    "yes yet you your"
)
_LONGEST_PARAGRAPH = 1 << 16  # Characters. A longer one gives up its finished sentences early.
_STRAIGHT = str.maketrans("\u201c\u201d\u2018\u2019", "\"\"''")  # Older Punkts know no others.
_WORD = re.compile(r"\S+")


def _splitter() -> PunktSentenceTokenizer:
    parameters = PunktParameters()
    parameters.abbrev_types = {*_TITLES.split(), *_OTHERS.split()}
    return PunktSentenceTokenizer(parameters)


_SPLITTER = _splitter()
_MAY_END, _MAY_OPEN = {f"{word}." for word in _OTHERS.split()}, set(_OPENERS.title().split())


def split_prose(lines: Iterable[str], options: TextOptions) -> Iterator[Tokenized]:
    """A blank line always ends a sentence. Offsets count the characters of `lines` as given."""
    pending: list[str] = []
    origin = size = 0
    limit = _LONGEST_PARAGRAPH
    for line in lines:
        pending.append(line)
        size += len(line)
        if (is_end := not line.strip()) or size > limit:
            text = "".join(pending)
            spans = list(_sentence_spans(text))
            done = len(text) if is_end else spans.pop()[0]
            yield from _tokenized(text, spans, origin, options)
            pending, origin, size = [text[done:]], origin + done, len(text) - done
            limit = max(_LONGEST_PARAGRAPH, 2 * size)
    text = "".join(pending)
    yield from _tokenized(text, _sentence_spans(text), origin, options)


def _tokenized(
    text: str, spans: Iterable[tuple[int, int]], origin: int, options: TextOptions
) -> Iterator[Tokenized]:
    found = (tokenize(text[start:end], options, origin + start) for start, end in spans)
    return (sentence for sentence in found if sentence.tokens)


def _sentence_spans(text: str) -> Iterator[tuple[int, int]]:
    for start, end in _SPLITTER.span_tokenize(text.translate(_STRAIGHT)):
        for before, after in pairwise(_WORD.finditer(text, start, end)):
            if before[0].lower() in _MAY_END and after[0].rstrip(",") in _MAY_OPEN:
                yield start, before.end()
                start = after.start()
        yield start, end
