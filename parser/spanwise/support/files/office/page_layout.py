"""Making paragraphs of the lines of printed pages, so that no page or column cuts a sentence."""

import math
import operator
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import pairwise
from statistics import median
from typing import NamedTuple

_PAGE_NUMBER = re.compile(
    r"\W*(?:(?i:page|p\.) ?)?(?:\d{1,4}|[ivx]{1,6})(?: ?(?:of|/) ?\d+)?[^\w.]*"
)
_FINISHED = re.compile(r"[.!?:][\"'\u201d\u2019)\]]*\d{0,3}$")
# No sentence is likely to end with a comma, a short word in lower case, or an abbreviation.
_LEFT_HANGING = re.compile(r"(?:,|\s(?:[a-z]{1,3}|(?:Mrs?|Ms|Dr|Prof|St|Fig|vs|[A-Z]|\w\.\w)\.))$")
_ITEM = re.compile(r"(?:[\u2022\u25aa\u25e6\uf0b7]|\(?\d{1,3}[.)]\s|\([a-z]\)\s)")
_OUTER_LINES = 3  # So many at the top and at the bottom of a page may be headers or footers.
_MARGIN = 0.07  # As a share of the page's height, what is nearer to the edge is never body text.
_NEAR_THE_EDGE = 0.2
_WIDE_GAP = 1.3  # Times the usual distance between lines.
_SIZE_TOLERANCE = 0.08
_HEADING_SIZE = 1.2  # Times that of the body's type.
_SLACK = 4  # In characters, since their widths are known only on average.
_LONG_WORD = 15
_FEWEST_WORDS_OF_PROSE = 4  # In a full line.
_MOST_BLOCKS_BETWEEN = 8  # Footnotes and captions that may stand within one sentence.


class Line(NamedTuple):
    """One printed line. Heights are measured down from the top of its page."""

    text: str
    left: float
    right: float
    top: float
    bottom: float
    page_height: float

    @property
    def size(self) -> float:
        """The height of its type."""
        return self.bottom - self.top


class _Block(NamedTuple):
    """Lines that stand together on a page."""

    lines: list[Line]
    page: int
    is_full: bool  # Whether the margin, and not the writer, ended its last line.


def without_furniture(pages: list[list[Line]]) -> tuple[list[list[Line]], list[str]]:
    """Take out page numbers, and the headers and footers that recur. Also return their texts."""
    size, pitch = _usual_size(pages), _usual_pitch(pages)
    outer = [dict(_outer_lines(page, pitch)) for page in pages]
    pages_with: defaultdict[str, set[int]] = defaultdict(set)
    for number, lines in enumerate(outer):
        for line in lines:
            pages_with[_without_numbers(line.text)].add(number)

    def is_furniture(line: Line, is_set_off: bool) -> bool:
        times = len(pages_with[_without_numbers(line.text)])
        if _PAGE_NUMBER.fullmatch(line.text) and is_set_off:
            return True
        if _edge_distance(line) < _MARGIN:
            return times > 1
        is_heading = line.size > size * _HEADING_SIZE  # As "Chapter 2" would be.
        is_sentence = _FINISHED.search(line.text) and _is_same_size(line.size, size)
        is_usual = times > 1 and (is_set_off or 3 * times >= len(pages))
        return is_usual and not is_heading and not is_sentence

    furniture = [{line for line in lines if is_furniture(line, lines[line])} for lines in outer]
    pairs = list(zip(pages, furniture, strict=True))
    kept = [[line for line in page if line not in left_out] for page, left_out in pairs]
    return kept, [line.text for page, left_out in pairs for line in page if line in left_out]


def _outer_lines(page: list[Line], pitch: float) -> Iterator[tuple[Line, bool]]:
    """Yield the outermost lines, and say of each whether a gap or the margin sets it off."""
    downward = sorted(page, key=lambda line: line.bottom)
    for inward in (downward, downward[::-1]):
        outer = [line for line in inward[:_OUTER_LINES] if _edge_distance(line) < _NEAR_THE_EDGE]
        steps = [
            abs(inner.bottom - line.bottom) for line, inner in pairwise(inward[: len(outer) + 1])
        ]
        widest = [_WIDE_GAP * pitch * line.size for line in outer]
        is_gap = list(map(operator.gt, [*steps, math.inf], widest))
        set_off = is_gap.index(True) + 1 if any(is_gap) else 0
        for index, line in enumerate(outer):
            is_set_off = index < set_off or _edge_distance(line) < _MARGIN
            if is_set_off or index == 0:
                yield line, is_set_off


def paragraphs_of(pages: list[list[Line]]) -> list[str]:
    """Join the lines. Whatever stands within a sentence, such as a footnote, comes after it."""
    pitch = _usual_pitch(pages)
    blocks = [block for number, page in enumerate(pages) for block in _blocks(page, number, pitch)]
    is_taken = [False] * len(blocks)
    paragraphs = []
    for first in range(len(blocks)):
        index: int | None = None if is_taken[first] else first
        lines: list[Line] = []
        while index is not None:
            is_taken[index] = True
            lines += blocks[index].lines
            index = _continuation(blocks, index, is_taken)
        # The tokenizer decides whether a hyphen before a line break belongs to its word.
        ends = ("\n" if re.search(r"\w[-\u2010\xad]$", line.text[-2:]) else " " for line in lines)
        paragraphs.append("".join(line.text + end for line, end in zip(lines, ends, strict=True)))
    return paragraphs


def _blocks(page: list[Line], number: int, pitch: float) -> Iterator[_Block]:
    start = 0
    for index, line in enumerate(page):
        following = page[index + 1] if index + 1 < len(page) else None
        is_full = _is_full(line, following, page[max(index - 3, 0) : index + 4])
        if following and _runs_on(line, following, is_full, pitch):
            continue
        yield _Block(page[start : index + 1], number, is_full)
        start = index + 1


def _is_full(line: Line, following: Line | None, nearby: list[Line]) -> bool:
    """Say whether the next word would not have fitted in the column that the nearby lines show."""
    margin = max((other.right for other in nearby if other.left < line.right), default=0)
    needed = len(following.text.split()[0]) + _SLACK if following else _LONG_WORD
    return line.right + needed * (line.right - line.left) / len(line.text) > margin


def _runs_on(line: Line, following: Line, is_full: bool, pitch: float) -> bool:
    step = following.bottom - line.bottom
    if abs(step) < 0.6 * line.size:  # A raised mark or a wide space has cut one line in two.
        return following.left >= line.left
    starts_item = _ITEM.match(following.text) and not is_full
    if starts_item or not 0 < step <= _WIDE_GAP * pitch * line.size:
        return False
    if following.text[0].islower():
        return True
    return _is_same_size(line.size, following.size) and (is_full or line.text[-1] == ",")


def _continuation(blocks: list[_Block], index: int, is_taken: list[bool]) -> int | None:
    """Find the block that finishes a block's last sentence, if that is unfinished."""
    block = blocks[index]
    last = block.lines[-1]
    is_hanging = bool(_LEFT_HANGING.search(last.text))
    if _FINISHED.search(last.text) and not (is_hanging and block.is_full):
        return None
    is_prose = is_hanging or (block.is_full and len(last.text.split()) >= _FEWEST_WORDS_OF_PROSE)
    for later in range(index + 1, min(index + 2 + _MOST_BLOCKS_BETWEEN, len(blocks))):
        other = blocks[later]
        first = other.lines[0]
        if is_taken[later] or not _is_same_size(first.size, last.size):
            continue
        starts_column = other.page > block.page or first.bottom < last.top
        if first.text[0].islower() and (later == index + 1 or starts_column or is_prose):
            return later
        # One line that ends no sentence may be a header, or a note in the margin.
        if len(other.lines) > 1 or _FINISHED.search(first.text):
            # A capital may be a name's, if the column ended in the middle of a line of prose.
            return later if starts_column and is_prose else None
    return None


def _usual_size(pages: list[list[Line]]) -> float:
    sizes: Counter[float] = Counter()
    for page in pages:
        for line in page:
            sizes[round(line.size, 1)] += len(line.text)
    return max(sizes, key=sizes.__getitem__, default=0)


def _usual_pitch(pages: list[list[Line]]) -> float:
    """Return the distance between the lines of a paragraph, in heights of their type."""
    pitches = [
        (following.bottom - line.bottom) / line.size
        for page in pages
        for line, following in pairwise(page)
        if following.text[0].islower()
        and 0 < line.size / 2 < following.bottom - line.bottom < 3 * line.size
    ]
    return median(pitches) if pitches else 1.2


def _is_same_size(first: float, second: float) -> bool:
    return abs(first - second) <= _SIZE_TOLERANCE * max(first, second)


def _edge_distance(line: Line) -> float:
    return min(line.bottom, line.page_height - line.top) / (line.page_height or 1)


def _without_numbers(text: str) -> str:
    return " ".join(re.sub(r"\d+", "", text).split())
