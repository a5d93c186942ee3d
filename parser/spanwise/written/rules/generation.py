"""A grammar's sentences, listed or drawn."""

import heapq
import random
from collections.abc import Iterator
from itertools import accumulate, count

from spanwise.errors import SpanwiseError
from spanwise.written.rules.cfg import Cfg
from spanwise.written.rules.normal_form import binarized, without_empties

_MOST_TRIES = 10_000
_STEPS_A_WORD = 100  # Empty and unary rules can go on for ever without adding one.


def list_sentences(grammar: Cfg, longest: int) -> Iterator[list[str]]:
    """Each sentence once, shortest first.

    With no empty rules, only finitely many sentential forms can end within a given length.
    """
    binary = binarized(grammar.useful)
    if binary.start in binary.nullable:
        yield []
    solid, numbers = without_empties(binary, dict.fromkeys(binary.nullable, 1.0)), count()
    shortest, is_word = solid.shortest, solid.is_word
    # Of equal lengths the newest comes first, so a sentence is finished before others are begun.
    queue = [(shortest[solid.start], 0, tuple[int, ...]([solid.start]))] if solid.rules else []
    seen: set[tuple[int, ...]] = set()
    reached = 0.0
    while queue and queue[0][0] <= longest:
        length, _, form = heapq.heappop(queue)
        if length > reached:
            seen, reached = set(), length
        if form in seen:
            continue
        seen.add(form)
        place = next((place for place, symbol in enumerate(form) if not is_word[symbol]), None)
        if place is None:
            yield [solid.names[word].text for word in form]
            continue
        for rule in reversed(solid.rules_of[form[place]]):
            longer = length - shortest[rule.left] + sum(shortest[child] for child in rule.right)
            grown = form[:place] + rule.right + form[place + 1 :]
            heapq.heappush(queue, (longer, -next(numbers), grown))


def sample_sentences(grammar: Cfg, longest: int, seed: int | None) -> Iterator[list[str]]:
    """A draw that grows too long or cannot end is thrown away, which keeps the others' odds."""
    rng, shortest = random.Random(seed), grammar.shortest
    reach = [list(accumulate(rule.weight for rule in rules)) for rules in grammar.rules_of]

    def draw() -> list[str] | None:
        words, pending, least = list[str](), [grammar.start], shortest[grammar.start]
        for _ in range(_STEPS_A_WORD * (longest + 1)):
            if not pending:
                return words
            if grammar.is_word[symbol := pending.pop()]:
                words.append(grammar.names[symbol].text)
                continue
            (rule,) = rng.choices(grammar.rules_of[symbol], cum_weights=reach[symbol])
            least += sum(shortest.get(s, float("inf")) for s in rule.right) - shortest[symbol]
            if least > longest:
                break
            pending += rule.right[::-1]
        return None

    if shortest.get(grammar.start, float("inf")) > longest:
        raise SpanwiseError(f"the grammar has no sentence of up to {longest} words")
    while True:
        words = next((w for w in (draw() for _ in range(_MOST_TRIES)) if w is not None), None)
        if words is None:
            raise SpanwiseError(f"none of {_MOST_TRIES:,} draws ended within {longest} words")
        yield words
