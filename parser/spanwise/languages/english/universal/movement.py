"""Mending the arcs that no single phrase can decide, because a word stands away from its place."""

from spanwise.languages.english.universal import word_lists
from spanwise.trees.universal.graph import SUBJECTS, Graph

_NOMINAL_SUBJECTS = ("nsubj", "nsubj:pass", "nsubj:outer")
_CLAUSES = ("xcomp", "ccomp")
_INDIRECT = word_lists.TELLING_VERBS | word_lists.ALLOWING_VERBS


def move_words(graph: Graph, words: list[int]) -> None:
    """Make the changes that some open complements, clauses and fronted phrases call for."""
    relations = graph.relations
    for word in words:
        if relations[word] == "xcomp":
            _raise_subject(graph, word)
    for word in words:
        if relations[word] == "gap":
            _fill_gap(graph, word)
        elif relations[word] in _CLAUSES:
            _extrapose(graph, word)


def _raise_subject(graph: Graph, verb: int) -> None:
    """Make the subject of an open complement the object of the verb above: "want him to go"."""
    subject = graph.dependent(verb, _NOMINAL_SUBJECTS)
    above = graph.heads[verb]
    if subject is None:
        return
    if graph.has(above, ("obj",)) or graph.upos[above] != "VERB":
        graph.relations[verb] = "ccomp"
    else:
        graph.attach(subject, above, "iobj" if graph.lemmas[above] in _INDIRECT else "obj")


def _extrapose(graph: Graph, clause: int) -> None:
    """Make a clause the subject, if an "it" only holds its place: "it is hard to say"."""
    head = graph.heads[clause]
    subject = graph.dependent(head, _NOMINAL_SUBJECTS)
    if subject is None or graph.lemmas[subject] != "it":
        return
    is_passive = graph.relations[subject] == "nsubj:pass"
    if (
        graph.has(head, ("cop",))
        or graph.lemmas[head] in word_lists.EXTRAPOSING_VERBS
        or (is_passive and graph.relations[clause] == "ccomp")
    ):
        graph.relations[subject] = "expl"
        graph.relations[clause] = "csubj:pass" if is_passive else "csubj"


def _fill_gap(graph: Graph, fronted: int) -> None:
    """Attach a fronted phrase where its clause lacks one: "what did she say that he ate?"."""
    clause = graph.heads[fronted]
    if graph.lemmas[fronted] == "that" and graph.relations[clause] != "acl:relcl":
        graph.relations[fronted] = "mark"  # Only in a relative clause does it stand for a phrase.
        return
    head, relation, preposition = find_gap(graph, clause)
    if relation == "predicate":
        _make_predicate(graph, fronted, head)
        return
    graph.attach(fronted, head, relation)
    if preposition is not None:
        graph.attach(preposition, fronted, "case")


def find_gap(graph: Graph, clause: int) -> tuple[int, str, int | None]:
    """Find what a clause lacks. Return its head, its relation, and any stranded preposition."""
    verb = clause
    while True:
        if (preposition := _stranded(graph, verb)) is not None:
            is_agent = graph.lemmas[preposition] == "by" and graph.has(verb, ("aux:pass",))
            relation = "obl:agent" if is_agent else graph.relations[preposition]
            return graph.heads[preposition], relation, preposition
        lower = graph.dependent(verb, _CLAUSES)
        if lower is None or lower < verb:
            break
        if graph.relations[lower] == "ccomp" and not graph.has(lower, SUBJECTS):
            return lower, "nsubj:pass" if graph.has(lower, ("aux:pass",)) else "nsubj", None
        is_full = graph.upos[lower] != "VERB" or graph.has(lower, ("obj",))
        if is_full and not graph.has(lower, _CLAUSES) and _stranded(graph, lower) is None:
            break
        verb = lower
    if graph.lemmas[verb] == "be" and not graph.has(verb, ("expl",)):
        return verb, "predicate" if verb == clause else "obj", None
    if graph.has(verb, ("expl",)) and not graph.has(verb, SUBJECTS):
        return verb, "nsubj", None
    is_full = graph.upos[verb] != "VERB" or graph.has(verb, ("obj",))
    return verb, "obl" if is_full else "obj", None


def _stranded(graph: Graph, verb: int) -> int | None:
    """Find a preposition that has no object, after a verb or after one of its arguments."""
    for word in graph.dependents[verb]:
        if word < verb:
            continue
        relation = graph.relations[word]
        if relation in ("obl", "obl:agent") and _is_bare_preposition(graph, word):
            return word
        if relation in ("obj", "obl"):
            inner = graph.dependent(word, ("nmod",))
            if inner is not None and _is_bare_preposition(graph, inner):
                return inner
    return None


def _is_bare_preposition(graph: Graph, word: int) -> bool:
    return graph.tags[word] in ("IN", "TO") and not graph.dependents[word]


def _make_predicate(graph: Graph, fronted: int, copula: int) -> None:
    """Let a fronted phrase take the place of "be": "what is your name?"."""
    graph.attach(fronted, graph.heads[copula], graph.relations[copula])
    for word in list(graph.dependents[copula]):
        graph.attach(word, fronted, graph.relations[word])
    graph.attach(copula, fronted, "cop")
