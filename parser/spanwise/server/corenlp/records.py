"""Writing sentences as CoreNLP's JSON has them."""

from collections.abc import Iterable
from itertools import accumulate
from typing import Any

from spanwise.text.sentences import Tokenized
from spanwise.trees.search.labels import TREGEX_ROOT
from spanwise.trees.search.matches import Match
from spanwise.trees.tree import Tree
from spanwise.trees.universal.graph import NO_HEAD, Arc, Graph

_ENHANCED_KEYS = ("enhancedDependencies", "enhancedPlusPlusDependencies")


def records_of(text: str, sentences: list[Tokenized]) -> list[dict[str, Any]]:
    """Return a record of each sentence of a text, with its tokens."""
    # Java counts a character beyond the first 65,536 as two.
    java_offsets = [0, *accumulate(1 + (character > "\uffff") for character in text)]
    spans = [span for sentence in sentences for span in sentence.offsets]
    ends, starts = [0, *(end for _, end in spans)], [*(start for start, _ in spans), len(text)]
    gaps = [text[end:start] for end, start in zip(ends, starts, strict=True)]
    records = []
    done = 0
    for index, sentence in enumerate(sentences):
        tokens: list[dict[str, Any]] = [
            {
                "index": position + 1,
                "word": word,
                "originalText": word,
                "characterOffsetBegin": java_offsets[start],
                "characterOffsetEnd": java_offsets[end],
                "codepointOffsetBegin": start,
                "codepointOffsetEnd": end,
                "before": gaps[done + position],
                "after": gaps[done + position + 1],
            }
            for position, (word, (start, end)) in enumerate(
                zip(sentence.tokens, sentence.offsets, strict=True)
            )
        ]
        done += len(tokens)
        records.append({"index": index, "tokens": tokens})
    return records


def add_tree(record: dict[str, Any], tree: Tree, has_parse: bool) -> None:
    """Give a sentence its tags, and perhaps its tree."""
    for token, tag in zip(record["tokens"], tree.tags(), strict=True):
        token["pos"] = tag
    if has_parse:
        # NLTK would read a word's last backslash as escaping the bracket after it.
        record["parse"] = str(Tree(TREGEX_ROOT, tree.children)).replace("\\)", "\\ )")


def add_graph(record: dict[str, Any], graph: Graph, has_dependencies: bool) -> None:
    """Give a sentence its lemmas, and perhaps its dependencies."""

    def described(arcs: Iterable[tuple[int, Arc]]) -> list[dict[str, Any]]:
        return [
            {
                "dep": TREGEX_ROOT if head == NO_HEAD else relation,
                "governor": head + 1,
                "governorGloss": TREGEX_ROOT if head == NO_HEAD else graph.forms[head],
                "dependent": word + 1,
                "dependentGloss": graph.forms[word],
            }
            # CoreNLP lists the root first.
            for word, (head, relation) in sorted(arcs, key=lambda arc: arc[1][0] != NO_HEAD)
        ]

    for token, lemma in zip(record["tokens"], graph.lemmas, strict=True):
        token["lemma"] = lemma
    if has_dependencies:
        basic = enumerate(zip(graph.heads, graph.relations, strict=True))
        enhanced = ((word, arc) for word in range(len(graph.forms)) for arc in graph.arcs(word))
        record["basicDependencies"] = described(basic)
        record |= dict.fromkeys(_ENHANCED_KEYS, described(enhanced))


def match_record(match: Match, sentence: dict[str, Any]) -> dict[str, Any]:
    """Describe a match of Tregex in a sentence that `records_of` has described."""

    def described(node: Match) -> dict[str, Any]:
        tokens = sentence["tokens"][node.start : node.end]
        first, last = tokens[0], tokens[-1]
        spaced = "".join(token["before"] + token["originalText"] for token in tokens)
        return {
            **{key: first[key] for key in ("characterOffsetBegin", "codepointOffsetBegin")},
            **{key: last[key] for key in ("characterOffsetEnd", "codepointOffsetEnd")},
            "match": f"{node}\n",
            "spanString": spaced.removeprefix(first["before"]),
        }

    named = [{name: described(node)} for name, node in match.named.items()]
    return {"sentIndex": sentence["index"], **described(match), "namedNodes": named}
