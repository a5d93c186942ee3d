"""Reading chunks off a full tree. docs/chunking.md states the rules."""

from itertools import groupby

from spanwise.chunks.iob import Chunk, Chunked
from spanwise.trees.binarize import SymbolNode, to_symbol_nodes
from spanwise.trees.clean import base_label
from spanwise.trees.heads import HeadFinder
from spanwise.trees.tree import ROOT, Tree

_NOUN_PARTS = frozenset({"NML", "NX", "NAC", "QP"})
_TYPES = {"WHNP": "NP", "WHPP": "PP", "WHADJP": "ADJP", "WHADVP": "ADVP"}
_TYPES |= dict.fromkeys(_NOUN_PARTS, "NP")
_ABSORBING = frozenset({"NP", "ADJP", "ADVP"})
_NO_CHUNK = frozenset(
    f"{ROOT} S SQ SINV SBARQ FRAG PRN RRC UCP X EDITED CAPTION HEADING TITLE CIT".split()
)
_TRIMMED = frozenset({",", ".", ":", "``", "''", "-LRB-", "-RRB-", "HYPH", "CC", "PU"})
_HEADS = HeadFinder()


def derive_chunks(tree: Tree) -> Chunked:
    """Each word gets an owner, and a run of words with one owner is a chunk."""
    tags, owners = tree.tags(), _owners(to_symbol_nodes(tree, _HEADS))
    for place in range(len(tags) - 1):
        if tags[place] == "POS":  # [John] ['s dog], since a chunk ends at its head.
            owners[place] = owners[place + 1] if _type(owners[place + 1]) == "NP" else owners[place]
    runs = [(owner, len(list(run))) for owner, run in groupby(owners)]
    for place in range(len(runs) - 2, 0, -1):
        before, (owner, size), after = runs[place - 1], runs[place], runs[place + 1 :][:1]
        if (
            after
            and before[0] is after[0][0]
            and (_type(before[0]), _type(owner)) == ("VP", "ADVP")
        ):
            runs[place - 1 : place + 2] = [(before[0], before[1] + size + after[0][1])]
    chunks: list[Chunk] = []
    position = 0
    for owner, size in runs:
        start, end = position, (position := position + size)
        while start < end and tags[start] in _TRIMMED and _type(owner) != "CONJP":
            start += 1
        while start < end and tags[end - 1] in _TRIMMED and _type(owner) != "CONJP":
            end -= 1
        if start < end and _type(owner) not in _NO_CHUNK:
            chunks.append((_type(owner), start, end))
    return Chunked(tree.leaves(), tags, chunks)


def _type(node: SymbolNode) -> str:
    label = base_label(node.symbol.label)
    return _TYPES.get(label, label)


def _owners(root: SymbolNode) -> list[SymbolNode]:
    owners = []
    pending = [(root, root, False)]  # (node, the owner of its own words, whether of all below it)
    while pending:
        node, owner, is_absorbed = pending.pop()
        if not node.children:
            owners.append(owner)
            continue
        kind, head = _type(node), node.children[node.head]
        is_low = kind in _ABSORBING and (not head.children or head.symbol.label in _NOUN_PARTS)
        for place, child in reversed(list(enumerate(node.children))):
            is_possessor = bool(child.children) and child.children[-1].symbol.label == "POS"
            absorbs = is_absorbed or (is_low and place < node.head and not is_possessor)
            continues = (
                not child.children
                or (kind == "NP" and child.symbol.label in _NOUN_PARTS)
                or (kind == "VP" and (_type(child) == "VP" or _is_bare_clause(child)))
                or (owner is not node and _is_bare_clause(node))
            )
            pending.append((child, owner if absorbs or continues else child, absorbs))
    return owners


def _is_bare_clause(node: SymbolNode) -> bool:
    return _type(node) == "S" and [_type(child) for child in node.children] == ["VP"]
