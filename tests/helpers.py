from pathlib import Path

from spanwise.trees.binarize import unbinarize
from spanwise.trees.brackets import parse_brackets

REPO = Path(__file__).resolve().parents[1]
SAMPLE = REPO / "data/sample"


def tree(text):
    """One tree, exactly as written."""
    (located,) = parse_brackets(text.split("\n"), "text")
    return located.tree


def undo(root):
    """Rebuild a binarized tree in the way that the parser does."""
    nodes = list(root.preorder())
    assert all(len(node.children) <= 2 for node in nodes)
    words, ends = [node.word for node in nodes if not node.children], {}
    position = len(words)
    for node in reversed(nodes):
        ends[node] = ends[node.children[-1]] if node.children else position
        position -= not node.children
    shown = [node for node in nodes if node.symbol.kind != "part"]
    labels, is_tag = [n.symbol.label for n in shown], [n.symbol.kind == "tag" for n in shown]
    return unbinarize(labels, [ends[node] for node in shown], is_tag, words)
