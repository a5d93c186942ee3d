"""Writing results and treebanks as Universal Dependencies, and their predicates as a table."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from spanwise.documents.formats import OutputFormat
from spanwise.documents.spreadsheets import csv_line
from spanwise.languages.language import UniversalRules
from spanwise.text.sentences import Origin
from spanwise.trees.tree import Tree, with_words
from spanwise.trees.universal.conllu import as_ud

if TYPE_CHECKING:
    from spanwise.parsing.results import Result
    from spanwise.trees.universal.predicates import Argument

_ROLES = ("subject", "object", "indirect_object", "agent")
_ROLE_OF_RELATION = {"obj": "object", "iobj": "indirect_object", "obl:agent": "agent"}
PREDICATE_COLUMNS = (
    *("file", "row", "sentence", "verb", "lemma", "voice", "negated", *_ROLES, "others", "text"),
    *("verb.char_start", "verb.char_end"),
    *(f"{role}.{part}" for role in _ROLES for part in ("lemma", "char_start", "char_end")),
)
_COMMENT = re.compile(r"#\s*(\w+)[^=]*(?:=(.*))?")


def result_as_ud(result: "Result", origin: Origin, number: int, rules: UniversalRules) -> str:
    """Write the sentence with that number in the whole input. CoNLL-U keeps its own comments."""
    given = {found[1]: found[2] for line in origin.comments if (found := _COMMENT.match(line))}
    heading = OutputFormat("conllu").heading(origin)
    comments = [line for line in heading if not re.match(r"#\s*text\s*=", line)]
    if "row" in origin.record:
        comments.append(f"# row = {origin.record['row']}")
    if "sent_id" not in given:
        comments.append(f"# sent_id = {number}")
    spaces = _spaces_in(given["text"], result.tokens) if given.get("text") else None
    return as_ud(rules.to_graph(result.tree), spaces or _typed_spaces(result, rules), comments)


def tree_as_ud(tree: Tree, number: int, rules: UniversalRules) -> str:
    """Write a treebank's tree. Its text is not known, so the spaces are those that are usual."""
    words = rules.as_words(tree.leaves())
    graph = rules.to_graph(with_words(tree, [word.text for word in words]))
    spaces = [*(word.follows_space for word in words[1:]), True]
    return as_ud(graph, spaces, [f"# sent_id = {number}"])


def _typed_spaces(result: "Result", rules: UniversalRules) -> list[bool]:
    """Say of each token whether a space follows it."""
    text, offsets = result.text, result.offsets
    assert text and offsets  # The command has read the sentence.
    spaces = [end < start for (_, end), (start, _) in pairwise(offsets)]
    if len("".join(text.split())) != len("".join(result.tokens)):
        # Some gap holds markup, which may or may not show as a space.
        usual, origin = rules.as_words(result.tokens), offsets[0][0]
        for index, ((_, end), (start, _)) in enumerate(pairwise(offsets)):
            if text[end - origin : start - origin].strip():
                spaces[index] = usual[index + 1].follows_space
    return [*spaces, True]


def _spaces_in(text: str, tokens: list[str]) -> list[bool] | None:
    """Say the same by a text that came with the tokens, or return None if it does not fit them."""
    spaces, text, position = [], text.strip(), 0
    for token in tokens:
        if not text.startswith(token, position):
            return None
        end = position = position + len(token)
        while text[position : position + 1].isspace():
            position += 1
        spaces.append(position > end or position == len(text))
    return spaces


def predicate_rows(result: "Result", document: Mapping[str, Any], number: int) -> Iterator[str]:
    """Yield the cells of `PREDICATE_COLUMNS` for each verb, with no line end."""
    for predicate in result.predicates():
        by_role = {"subject": predicate.subject}
        others = []
        for argument in [*predicate.objects, *predicate.others]:
            role = _ROLE_OF_RELATION.get(argument.relation)
            if role is None or by_role.setdefault(role, argument) is not argument:
                others.append(" ".join(filter(None, [argument.preposition, argument.text])))
        roles = list(map(by_role.get, _ROLES))
        cells = [
            *(document.get("file"), document.get("row"), number),
            *(predicate.verb, predicate.lemma, predicate.voice, predicate.negated),
            *(role and role.text for role in roles),
            *(" | ".join(others), result.text, predicate.char_start, predicate.char_end),
            *(cell for role in roles for cell in _details(role)),
        ]
        yield csv_line(cells)[:-1]


def _details(argument: "Argument | None") -> Sequence[Any]:
    return (argument.lemma, argument.char_start, argument.char_end) if argument else [None] * 3
