"""The enhanced graph: the subjects and objects that a verb shares, or leaves unsaid."""

from spanwise.languages.english.universal import word_lists
from spanwise.languages.english.universal.movement import find_gap
from spanwise.trees.universal.graph import SUBJECTS, Graph

ENHANCED_AT = frozenset({"acl:relcl", "conj", "xcomp"})  # The relations that lead to more arcs.
_SHARED_BY_CONJUNCTS = ("nsubj", "csubj", "obj", "iobj", "obl:agent")
_IN_SUBJECTS_PLACE = SUBJECTS | {"expl"}
_PASSIVE = ("aux:pass",)

# For each verb that has its subject only in this graph: that subject, and "nsubj" or "csubj".
_Unsaid = dict[int, tuple[int, str]]


def enhance(graph: Graph, words: list[int]) -> None:
    """Add the arcs that follow from some words, given in the order of the sentence."""
    heads, relations = graph.heads, graph.relations
    unsaid: _Unsaid = {}
    conjuncts = []
    for word in words:
        relation = relations[word]
        if relation == "acl:relcl":
            _resolve_relative(graph, word, unsaid)
        elif relation == "xcomp":
            _control(graph, word, heads[word], unsaid)
        elif relation == "conj":
            conjuncts.append(word)
            if relations[heads[word]] == "xcomp":
                _control(graph, word, heads[heads[word]], unsaid)
            else:
                _share_subject(graph, word, unsaid)
            if graph.upos[word] == "VERB":
                _share_object(graph, word)
    for word in conjuncts:
        _share_role(graph, word)


def is_passive(graph: Graph, verb: int) -> bool:
    """Say whether a verb is passive, by its own auxiliary or by that of the first conjunct."""
    while not graph.has(verb, _PASSIVE):
        if graph.tags[verb] != "VBN" or graph.has(verb, ("aux", "nsubj")):
            return False
        if graph.relations[verb] != "conj":
            break
        verb = graph.heads[verb]
    return True


def _resolve_relative(graph: Graph, clause: int, unsaid: _Unsaid) -> None:
    """Give a noun its role in its relative clause. A relative pronoun then only refers to it."""
    noun = graph.heads[clause]
    pronoun = _relative_pronoun(graph, clause, noun)
    if pronoun is not None:
        head, relation = graph.heads[pronoun], graph.relations[pronoun]
        graph.enhanced[pronoun] = [(noun, "ref")]
        relation = "obl" if relation == "advmod" else relation
    elif not graph.has(clause, _IN_SUBJECTS_PLACE):
        head, relation = clause, "nsubj:pass" if is_passive(graph, clause) else "nsubj"
    else:
        head, relation, _ = find_gap(graph, clause)
        if relation == "predicate":
            return
        if relation == "obj" and (
            graph.lemmas[head] in word_lists.INTRANSITIVE_VERBS
            or graph.lemmas[noun] in word_lists.CIRCUMSTANCES
            or graph.has(head, _PASSIVE)
        ):
            relation = "obl"
    graph.add_arc(noun, head, relation)
    if relation in SUBJECTS:
        unsaid[head] = noun, "nsubj"


def _relative_pronoun(graph: Graph, clause: int, noun: int) -> int | None:
    """Find the first relative word between a noun and its clause's head that is in that clause."""
    for word in range(noun + 1, clause):
        if graph.tags[word][:1] == "W" and graph.lemmas[word] in word_lists.RELATIVE_WORDS:
            above = word
            while above > noun and above != clause:
                above = graph.heads[above]
            if above == clause:
                return word
    return None


def _subject_of(graph: Graph, verb: int, unsaid: _Unsaid) -> tuple[int, str] | None:
    if verb in unsaid:
        return unsaid[verb]
    subject = graph.dependent(verb, SUBJECTS)
    return None if subject is None else (subject, graph.relations[subject].partition(":")[0])


def _share_subject(graph: Graph, conjunct: int, unsaid: _Unsaid) -> None:
    """Give a later conjunct the subject of the first: "she came and left"."""
    first = graph.heads[conjunct]
    shared = _subject_of(graph, first, unsaid)
    if not shared or shared[0] > conjunct or graph.has(conjunct, _IN_SUBJECTS_PLACE):
        return
    is_predicate = graph.upos[conjunct] == "VERB" or graph.has(conjunct, ("cop",))
    if is_predicate or graph.has(first, ("cop",)):
        subject, relation = unsaid[conjunct] = shared
        graph.add_arc(subject, conjunct, relation + ":pass" * is_passive(graph, conjunct))


def _share_object(graph: Graph, verb: int) -> None:
    """Give two verbs an object that stands before or after them both: "cooked and ate the fish"."""
    first = graph.heads[verb]
    if (own := graph.dependent(verb, ("obj",))) is not None:
        # The tree may have the object under the second verb alone.
        is_bare = verb == first + 2 and graph.tags[first] == graph.tags[verb]
        is_prelude = graph.lemmas[first] in word_lists.PRELUDE_VERBS
        if is_bare and not is_prelude and own > verb and _lacks_object(graph, first):
            graph.add_arc(own, first, "obj")
    elif (shared := graph.dependent(first, ("obj",))) is not None and _lacks_object(graph, verb):
        is_fronted = shared < first and not graph.has(verb, SUBJECTS)
        if shared > verb or is_fronted:
            graph.add_arc(_referent(graph, shared), verb, "obj")


def _lacks_object(graph: Graph, verb: int) -> bool:
    is_transitive = graph.lemmas[verb] not in word_lists.INTRANSITIVE_VERBS
    return is_transitive and not graph.has(verb, ("obj", "ccomp", "xcomp", "aux:pass"))


def _control(graph: Graph, verb: int, above: int, unsaid: _Unsaid) -> None:
    """Give an open complement its subject, which is the object or the subject of the verb above."""
    if graph.has(verb, _IN_SUBJECTS_PLACE):
        return
    controller = graph.dependent(above, ("obj", "iobj"))
    if controller is None or graph.lemmas[above] in word_lists.SUBJECT_CONTROL_VERBS:
        found = _subject_of(graph, above, unsaid)
    else:
        found = _referent(graph, controller), "nsubj"
    if found:
        subject, relation = unsaid[verb] = found
        voice = ":pass" if graph.upos[verb] == "VERB" and is_passive(graph, verb) else ""
        graph.add_arc(subject, verb, f"{relation}{voice}:xsubj")


def _referent(graph: Graph, word: int) -> int:
    """Return the noun that a relative pronoun refers to. Any other word stands for itself."""
    return next((noun for noun, how in graph.enhanced.get(word, ()) if how == "ref"), word)


def _share_role(graph: Graph, conjunct: int) -> None:
    """Make a later conjunct a subject or an object wherever the first conjunct is one."""
    first = graph.heads[conjunct]
    for head, relation in graph.arcs(first):
        # A relative clause between the two conjuncts is about the first alone.
        if relation.startswith(_SHARED_BY_CONJUNCTS) and not first < head < conjunct:
            graph.add_arc(conjunct, head, relation)
