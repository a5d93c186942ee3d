"""Cutting prose into sentences, with NLTK's Punkt and a list of English abbreviations."""

import re
from collections.abc import Iterable, Iterator
from itertools import pairwise

from nltk.tokenize.punkt import PunktParameters, PunktSentenceTokenizer

from spanwise.text.convention import TextOptions
from spanwise.text.sentences import Tokenized
from spanwise.text.tokens import tokenize

# These abbreviations never end a sentence.
_TITLES = "mr mrs ms dr prof st mt gen gov sen rep rev capt col lt sgt e.g i.e cf vs viz fig figs"
# These end a sentence only if the next word is one of _OPENERS, with a capital letter.
_OTHER_ABBREVIATIONS = (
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
# Once a paragraph has this many characters, its finished sentences are passed on, to bound memory.
_LONGEST_PARAGRAPH = 1 << 16
_STRAIGHT_QUOTES = str.maketrans("\u201c\u201d\u2018\u2019", "\"\"''")  # For older NLTK.
_WORD = re.compile(r"\S+")


def _splitter() -> PunktSentenceTokenizer:
    parameters = PunktParameters()
    parameters.abbrev_types = {*_TITLES.split(), *_OTHER_ABBREVIATIONS.split()}
    return PunktSentenceTokenizer(parameters)


_SPLITTER = _splitter()
_MAY_END = {f"{word}." for word in _OTHER_ABBREVIATIONS.split()}
_MAY_OPEN = set(_OPENERS.title().split())


def split_prose(lines: Iterable[str], options: TextOptions) -> Iterator[Tokenized]:
    """Stream the sentences of running prose. A blank line always ends a sentence.

    Args:
        lines: The lines of the text, with their line ends. Offsets count these characters.
        options: The conventions of the model's treebank.
    """
    pending: list[str] = []
    pending_size = 0
    origin = 0  # The offset of the pending text.
    limit = _LONGEST_PARAGRAPH
    for line in lines:
        pending.append(line)
        pending_size += len(line)
        ends_paragraph = not line.strip()
        if not ends_paragraph and pending_size <= limit:
            continue
        text = "".join(pending)
        spans = list(_sentence_spans(text))
        # Within a paragraph the last sentence may be unfinished, so it waits for more text.
        done = len(text) if ends_paragraph else spans.pop()[0]
        yield from _tokenized(text, spans, origin, options)
        pending = [text[done:]]
        pending_size = len(text) - done
        origin += done
        # Doubling the limit keeps the time linear when one sentence never ends.
        limit = max(_LONGEST_PARAGRAPH, 2 * pending_size)
    text = "".join(pending)
    yield from _tokenized(text, _sentence_spans(text), origin, options)


def _tokenized(
    text: str, spans: Iterable[tuple[int, int]], origin: int, options: TextOptions
) -> Iterator[Tokenized]:
    found = (tokenize(text[start:end], options, origin + start) for start, end in spans)
    return (sentence for sentence in found if sentence.tokens)


def _sentence_spans(text: str) -> Iterator[tuple[int, int]]:
    for start, end in _SPLITTER.span_tokenize(text.translate(_STRAIGHT_QUOTES)):
        for before, after in pairwise(_WORD.finditer(text, start, end)):
            if before[0].lower() in _MAY_END and after[0].rstrip(",") in _MAY_OPEN:
                yield start, before.end()
                start = after.start()
        yield start, end
