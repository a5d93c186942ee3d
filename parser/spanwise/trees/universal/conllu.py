"""Writing a graph as CoNLL-U that the validator of Universal Dependencies accepts."""

import unicodedata
from collections.abc import Sequence

from spanwise.trees.universal.graph import Graph

_MISC = ("SpaceAfter=No", "_")  # By whether a space follows.
_BLANK = ("", " ")
_NUMBERS = list(map(str, range(1000)))


def as_ud(graph: Graph, has_space_after: Sequence[bool], comments: Sequence[str]) -> str:
    """Write one sentence, with a line end after its last word. `# text` follows the `comments`."""
    forms, lemmas = graph.forms, graph.lemmas
    joined = "".join(forms)
    if not (joined.isascii() and joined.isprintable()) or " " in joined:
        forms, lemmas = list(map(_as_field, forms)), list(map(_as_field, lemmas))
        # A combining mark would change the letter before it, in the text but not in the forms.
        starts_with_mark = [unicodedata.category(form[0])[0] == "M" for form in forms[1:]]
        has_space_after = list(map(max, has_space_after, [*starts_with_mark, True]))
    numbers = _NUMBERS if len(forms) < len(_NUMBERS) else list(map(str, range(len(forms) + 1)))
    heads = [numbers[head + 1] for head in graph.heads]
    deps = list(map(":".join, zip(heads, graph.relations, strict=True)))
    for word in graph.enhanced:
        deps[word] = "|".join([f"{head + 1}:{relation}" for head, relation in graph.arcs(word)])
    columns = (
        numbers[1 : len(forms) + 1], forms, lemmas, graph.upos, graph.tags, "_" * len(forms),
        heads, graph.relations, deps, map(_MISC.__getitem__, has_space_after),
    )  # fmt: skip
    text = "".join(map(str.__add__, forms, map(_BLANK.__getitem__, has_space_after))).rstrip()
    rows = map("\t".join, zip(*columns, strict=True))
    return "\n".join([*comments, f"# text = {text}", *rows, ""])


def _as_field(text: str) -> str:
    """CoNLL-U must be in Unicode's composed form, and allows only single spaces within a word."""
    text = text.replace("\ufffd", "?")  # The validator refuses the sign for a lost character.
    return " ".join(unicodedata.normalize("NFC", text).split()) or "_"
