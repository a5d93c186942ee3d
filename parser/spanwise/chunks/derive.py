"""Reading chunks off a full tree. docs/chunking.md states the rules."""

from itertools import groupby

from spanwise.chunks.iob import Chunk, Chunked
from spanwise.languages.defaults import DEFAULT_HEADS, DEFAULT_PUNCTUATION
from spanwise.trees.binarize import SymbolNode, to_symbol_nodes
from spanwise.trees.labels import base_label
from spanwise.trees.tree import ROOT, Tree

# Phrases that are only ever a part of a noun phrase.
_NOUN_PARTS = frozenset({"NML", "NX", "NAC", "QP"})
_TYPES = {"WHNP": "NP", "WHPP": "PP", "WHADJP": "ADJP", "WHADVP": "ADVP"}
_TYPES |= dict.fromkeys(_NOUN_PARTS, "NP")
# A phrase of these types takes in everything before its head word.
_ABSORBING = frozenset({"NP", "ADJP", "ADVP"})
_NO_CHUNK = frozenset(
    f"{ROOT} S SQ SINV SBARQ FRAG PRN RRC UCP X EDITED CAPTION HEADING TITLE CIT".split()
)
# Tags that are cut from either end of a chunk.
_TRIMMED = DEFAULT_PUNCTUATION | {"CC", "PU"}
_HEADS = DEFAULT_HEADS.ignoring_coordination()


def derive_chunks(tree: Tree) -> Chunked:
    """Find a tree's chunks. One phrase owns each word, and a run with one owner is a chunk."""
    tags = tree.tags()
    owners = _owners(to_symbol_nodes(tree, _HEADS))
    for position in range(len(tags) - 1):
        # A chunk ends at its head, so a possessive starts the next one: [John] ['s dog].
        if tags[position] == "POS" and _chunk_type(owners[position + 1]) == "NP":
            owners[position] = owners[position + 1]
    chunks: list[Chunk] = []
    position = 0
    for owner, size in _runs(owners):
        label = _chunk_type(owner)
        start = position
        end = position + size
        position = end
        if label != "CONJP":
            while start < end and tags[start] in _TRIMMED:
                start += 1
            while start < end and tags[end - 1] in _TRIMMED:
                end -= 1
        if start < end and label not in _NO_CHUNK:
            chunks.append((label, start, end))
    return Chunked(tree.leaves(), tags, chunks)


def _runs(owners: list[SymbolNode]) -> list[tuple[SymbolNode, int]]:
    """Return the owner and length of each run. An adverb inside a verb group joins that group."""
    runs = [(owner, len(list(run))) for owner, run in groupby(owners)]
    for middle in range(len(runs) - 2, 0, -1):
        if middle + 1 >= len(runs):  # A merge has just shortened the list.
            continue
        neighbourhood = runs[middle - 1 : middle + 2]
        (before, _), (owner, _), (after, _) = neighbourhood
        if before is after and _chunk_type(before) == "VP" and _chunk_type(owner) == "ADVP":
            runs[middle - 1 : middle + 2] = [(before, sum(size for _, size in neighbourhood))]
    return runs


def _chunk_type(node: SymbolNode) -> str:
    label = base_label(node.symbol.label)
    return _TYPES.get(label, label)


def _owners(root: SymbolNode) -> list[SymbolNode]:
    """Return the phrase that owns each word."""
    owners = []
    # (a node, the owner of its own words, whether that owner takes every word below the node)
    pending = [(root, root, False)]
    while pending:
        node, owner, is_absorbed = pending.pop()
        if not node.children:
            owners.append(owner)
            continue
        kind = _chunk_type(node)
        head = node.children[node.head]
        is_low = kind in _ABSORBING and (not head.children or head.symbol.label in _NOUN_PARTS)
        for place, child in reversed(list(enumerate(node.children))):
            is_possessor = bool(child.children) and child.children[-1].symbol.label == "POS"
            absorbs = is_absorbed or (is_low and place < node.head and not is_possessor)
            continues = (
                not child.children
                or (kind == "NP" and child.symbol.label in _NOUN_PARTS)
                or (kind == "VP" and (_chunk_type(child) == "VP" or _is_bare_clause(child)))
                or (owner is not node and _is_bare_clause(node))
            )
            pending.append((child, owner if absorbs or continues else child, absorbs))
    return owners


def _is_bare_clause(node: SymbolNode) -> bool:
    """Say whether a node is an S that holds nothing but a VP."""
    return _chunk_type(node) == "S" and [_chunk_type(child) for child in node.children] == ["VP"]
