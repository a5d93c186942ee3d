"""Reading each verb's arguments off the enhanced graph, as phrases."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from spanwise.languages.english.universal import word_lists
from spanwise.languages.english.universal.enhanced import is_passive
from spanwise.trees.search.matches import typed_span
from spanwise.trees.universal.graph import NO_HEAD, SUBJECTS, Graph
from spanwise.trees.universal.predicates import Argument, Predicate

# A verb with one of these relations is a function word, or a part of a noun or of a false start.
_NO_PREDICATE = frozenset(
    ["aux", "aux:pass", "case", "mark", "cc", "fixed", "amod", "compound", "reparandum", "dep"]
)
_OUTER_SUBJECTS = ("nsubj:outer", "csubj:outer")
_TENSED = SUBJECTS | {"aux", "aux:pass"}
_OBJECTS = ("obj", "iobj")
_CLAUSES = ("ccomp", "xcomp", "csubj")
_OTHERS = ("obl", "ccomp", "xcomp")
_BEFORE_A_PHRASE = ("case", "cc", "punct")
# A noun or an adjective after a copula has these dependents for its whole clause.
_OF_THE_CLAUSE = SUBJECTS | {"advcl", "parataxis", "discourse", "vocative", "expl"}
_CLOSED_BY = {"-RRB-": "-LRB-", "''": "``"}


def predicates_of(
    graph: Graph, text: str | None, offsets: Sequence[tuple[int, int]] | None
) -> list[Predicate]:
    """List a sentence's verbs, from left to right. A copula counts, and an auxiliary does not."""
    reader = _Reader(graph, text, offsets)
    return [
        reader.predicate(verb)
        for verb, (tag, relation) in enumerate(zip(graph.tags, graph.relations, strict=True))
        if tag.startswith(("VB", "MD")) and relation not in _NO_PREDICATE
    ]


class _Reader:
    def __init__(
        self, graph: Graph, text: str | None, offsets: Sequence[tuple[int, int]] | None
    ) -> None:
        self._graph = graph
        self._text = text
        self._offsets = offsets
        self._arcs_to: defaultdict[int, dict[int, str]] = defaultdict(dict)
        for word in range(len(graph.heads)):
            for head, relation in graph.arcs(word):
                self._arcs_to[head][word] = relation.removesuffix(":xsubj")
        # The first and the last word that depend on each word, directly or not.
        self._first = list(range(len(graph.heads)))
        self._last = self._first.copy()
        downward = list(graph.dependents[NO_HEAD])
        for word in downward:
            downward += graph.dependents[word]
        for word in reversed(downward[1:]):
            head = graph.heads[word]
            self._first[head] = min(self._first[head], self._first[word])
            self._last[head] = max(self._last[head], self._last[word])

    def predicate(self, verb: int) -> Predicate:
        """Describe one verb."""
        graph = self._graph
        is_copula = graph.relations[verb] == "cop"
        host = graph.heads[verb] if is_copula else verb  # What the arguments depend on.
        roles = list(self._roles(host))
        arguments = [
            self._argument(word, relation, verb, host)
            for word, relation in roles
            if relation in _OBJECTS or relation.startswith(_OTHERS)
        ]
        if is_copula:
            # Those that follow a copula are parts of its predicate.
            predicate = self._argument(host, "predicate", verb, host)
            arguments = [
                *(own for own in arguments if own.end <= min(verb, predicate.start)),
                predicate,
            ]
        subject = self._subject(verb, host, roles)
        particles = [
            word for word in graph.dependents[verb] if graph.relations[word] == "compound:prt"
        ]
        form, lemma, start, end = graph.whole_word(verb, self._offsets, (0, len(graph.forms)))
        return Predicate(
            form,
            " ".join([lemma, *(graph.lemmas[word] for word in particles if word >= end)]),
            "passive" if not is_copula and is_passive(graph, verb) else "active",
            _is_negated(graph, verb, host),
            self._argument(*subject, verb, host) if subject else None,
            [argument for argument in arguments if argument.relation in _OBJECTS],
            [argument for argument in arguments if argument.relation not in _OBJECTS],
            start,
            end,
            *self._typed(start, end)[1:],
        )

    def _roles(self, host: int) -> Iterator[tuple[int, str]]:
        """List the heads of a word's arguments. A coordination is one argument."""
        graph, arcs = self._graph, self._arcs_to[host]
        for word, relation in arcs.items():
            is_later_conjunct = graph.relations[word] == "conj" and graph.heads[word] in arcs
            if not is_later_conjunct and not self._is_stranded(word):
                yield word, relation

    def _is_stranded(self, word: int) -> bool:
        return self._graph.tags[word] in ("IN", "TO") and self._graph.relations[word] == "obl"

    def _subject(
        self, verb: int, host: int, roles: list[tuple[int, str]]
    ) -> tuple[int, str] | None:
        graph = self._graph
        wants_outer = _outer_copula(graph, host) == verb
        for word, relation in roles:
            if relation in SUBJECTS and relation.endswith(":outer") == wants_outer:
                return word, relation.removesuffix(":outer")
        # A participle is about the noun that it follows, though the graph has no arc for that.
        is_participle = graph.tags[verb] in ("VBG", "VBN") and not graph.has(verb, ("mark",))
        if is_participle and graph.relations[verb] == "acl":
            return graph.heads[verb], "nsubj:pass" if is_passive(graph, verb) else "nsubj"
        return None

    def _argument(self, word: int, relation: str, verb: int, host: int) -> Argument:
        start, end = self._span(word, relation, verb)
        text, char_start, char_end = self._typed(start, end)
        preposition = None
        if relation == "predicate" or relation.startswith("obl"):
            preposition = self._preposition(word, host)
        head, lemma, _, _ = self._graph.whole_word(word, self._offsets, (start, end))
        return Argument(relation, text, preposition, head, lemma, start, end, char_start, char_end)

    def _typed(self, start: int, end: int) -> tuple[str, int | None, int | None]:
        if self._text and self._offsets:
            return typed_span(self._text, self._offsets, start, end)
        return " ".join(self._graph.forms[start:end]), None, None

    def _preposition(self, word: int, host: int) -> str | None:
        """Find an argument's preposition. In a relative clause, it stands apart from the noun."""
        graph = self._graph
        if host not in (word, graph.heads[word]):
            for other in graph.dependents[host]:
                if self._is_stranded(other):
                    return graph.forms[other].lower()
                if graph.arcs(other) == [(word, "ref")]:
                    word = other
                    break
            else:
                return None
        parts = [
            graph.forms[self._first[case] : self._last[case] + 1]
            for case in graph.dependents[word]
            if graph.relations[case] == "case" and graph.tags[case] != "POS"
        ]
        return " ".join(form for part in parts for form in part).lower() or None

    def _span(self, word: int, relation: str, verb: int) -> tuple[int, int]:
        """Find the tokens of the phrase that a word heads, as far as they leave out the verb."""
        graph, first, last = self._graph, self._first, self._last
        low, high = (verb + 1, len(first)) if word > verb else (0, verb)
        dependents = graph.dependents[word]
        copula = graph.dependent(word, ("cop",))
        is_clause = relation.startswith(_CLAUSES) or graph.has(word, _OUTER_SUBJECTS)
        if copula is not None and not is_clause:
            low, high = (max(low, copula + 1), high) if word > copula else (low, min(high, copula))
            dependents = [other for other in dependents if not self._is_of_the_clause(other)]
        if relation == "predicate" and graph.lemmas[verb + 1 : verb + 2] == ["not"]:
            low = max(low, verb + 2) if word > verb else low
        parts = [
            other
            for other in dependents
            if low <= first[other] and last[other] < high
            if not (graph.relations[other] in _BEFORE_A_PHRASE and graph.tags[other] != "POS")
            or graph.tags[other] in (*_CLOSED_BY, *_CLOSED_BY.values())
        ]
        start = min([word, *(first[other] for other in parts)])
        end = max([word, *(last[other] for other in parts)])
        return self._trimmed(start, end + 1, word)

    def _is_of_the_clause(self, word: int) -> bool:
        graph = self._graph
        if graph.relations[word] == "conj":
            return graph.upos[word] == "VERB" or graph.has(word, SUBJECTS | {"cop"})
        return graph.relations[word] in _OF_THE_CLAUSE or graph.lemmas[word] in word_lists.NEGATIONS

    def _trimmed(self, start: int, end: int, head: int) -> tuple[int, int]:
        """Leave out the punctuation at a phrase's edges, unless its partner is inside."""
        tags, relations = self._graph.tags, self._graph.relations
        typed_start, typed_end = start, end
        while start < head and relations[start] == "punct":
            start += 1
        while end - 1 > head and relations[end - 1] == "punct":
            end -= 1
        for closing, opening in _CLOSED_BY.items():
            unclosed = tags[start:end].count(opening) - tags[start:end].count(closing)
            if unclosed > 0 and closing in tags[end:typed_end]:
                end = tags.index(closing, end) + 1
            elif unclosed < 0 and opening in tags[typed_start:start]:
                start = tags.index(opening, typed_start)
        return start, end


def _outer_copula(graph: Graph, host: int) -> int | None:
    """Find the "is" of "the trouble is that he left", which depends on the verb of the clause."""
    return graph.dependent(host, ("cop",)) if graph.has(host, _OUTER_SUBJECTS) else None


def _is_negated(graph: Graph, verb: int, host: int) -> bool:
    negations = _negations(graph, host)
    if (copula := _outer_copula(graph, host)) is not None:
        # The copula and the verb of its clause each take a negation that is on their own side.
        inner = next(
            (
                word
                for word in graph.dependents[host]
                if word > copula and graph.relations[word] in ("mark", "nsubj", "nsubj:pass")
            ),
            host,
        )
        return any((word < inner) == (verb == copula) for word in negations)
    # "She did not eat or drink": a verb with no tense of its own shares the first one's "not".
    has_no_tense = graph.tags[verb] in ("VB", "VBG", "VBN") and not graph.has(host, _TENSED)
    joiner = graph.dependent(host, ("cc",))
    is_contrast = joiner is not None and graph.lemmas[joiner] == "but"
    if graph.relations[host] == "conj" and has_no_tense and not is_contrast:
        negations += _negations(graph, graph.heads[host])
    return bool(negations)


def _negations(graph: Graph, host: int) -> list[int]:
    """List the words that negate a word. "No longer" does, and "not only" does not."""
    lemmas = graph.lemmas
    return [
        word
        for word in graph.dependents[host]
        if graph.relations[word] != "det"
        if (lemmas[word] in word_lists.NEGATIONS and lemmas[word + 1 : word + 2] != ["only"])
        or lemmas[max(word - 1, 0) : word + 1] == ["no", "long"]
    ]
