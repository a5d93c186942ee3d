"""Generating a grammar's sentences, either all in order or at random."""

import heapq
import math
import random
from collections.abc import Iterator
from itertools import accumulate, count

from spanwise.errors import SpanwiseError
from spanwise.written.rules.cfg import Cfg
from spanwise.written.rules.normal_form import binarized, without_empties

_MAX_TRIES = 10_000
_STEPS_PER_WORD = 100  # Empty and unary rules could otherwise go on for ever without a new word.


def list_sentences(grammar: Cfg, max_length: int) -> Iterator[list[str]]:
    """Yield each sentence of up to `max_length` words once, shortest first.

    The empty rules are removed first. Only finitely many sentential forms then fit each length.
    """
    binary = binarized(grammar.useful)
    if binary.start in binary.nullable:
        yield []
    nonempty = without_empties(binary, dict.fromkeys(binary.nullable, 1.0))
    if not nonempty.rules:
        return
    shortest = nonempty.shortest
    # An entry is (the fewest words that a form derives, minus its arrival, the form). So among
    # equals the newest comes first, and one sentence is finished before others are begun.
    queue: list[tuple[float, int, tuple[int, ...]]] = []
    queue.append((shortest[nonempty.start], 0, (nonempty.start,)))
    arrival = count()
    seen: set[tuple[int, ...]] = set()  # The forms of the current length.
    current_length = 0.0
    while queue and queue[0][0] <= max_length:
        length, _, form = heapq.heappop(queue)
        if length > current_length:
            seen.clear()
            current_length = length
        if form in seen:
            continue
        seen.add(form)
        nonterminals = (at for at, symbol in enumerate(form) if not nonempty.is_word[symbol])
        position = next(nonterminals, None)
        if position is None:
            yield [nonempty.names[word].text for word in form]
            continue
        for rule in reversed(nonempty.rules_of[form[position]]):
            new_length = length - shortest[rule.left] + sum(shortest[child] for child in rule.right)
            new_form = form[:position] + rule.right + form[position + 1 :]
            heapq.heappush(queue, (new_length, -next(arrival), new_form))


def sample_sentences(grammar: Cfg, max_length: int, seed: int | None) -> Iterator[list[str]]:
    """Draw sentences by their probability, without end.

    A draw that grows too long or cannot end is thrown away, so the others keep their odds.
    """
    rng = random.Random(seed)
    shortest = grammar.shortest
    cumulative = [list(accumulate(rule.weight for rule in rules)) for rules in grammar.rules_of]

    def draw() -> list[str] | None:
        words: list[str] = []
        pending = [grammar.start]
        min_length = shortest[grammar.start]
        for _ in range(_STEPS_PER_WORD * (max_length + 1)):
            if not pending:
                return words
            symbol = pending.pop()
            if grammar.is_word[symbol]:
                words.append(grammar.names[symbol].text)
                continue
            (rule,) = rng.choices(grammar.rules_of[symbol], cum_weights=cumulative[symbol])
            min_length += sum(shortest.get(s, math.inf) for s in rule.right) - shortest[symbol]
            if min_length > max_length:
                break
            pending += reversed(rule.right)
        return None

    if shortest.get(grammar.start, math.inf) > max_length:
        raise SpanwiseError(f"the grammar has no sentence of up to {max_length} words")
    while True:
        for _ in range(_MAX_TRIES):
            if (words := draw()) is not None:
                yield words
                break
        else:
            raise SpanwiseError(f"none of {_MAX_TRIES:,} draws ended within {max_length} words")
