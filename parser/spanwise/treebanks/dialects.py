"""The ways in which treebanks write the leaves of their brackets, and telling them apart."""

import re
from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple, get_args

from spanwise.treebanks import unusual_brackets
from spanwise.trees.labels import TRACE_TAG
from spanwise.trees.tree import BLANKS, Tree

DialectName = Literal[
    "auto", "penn", "icepahc", "greynir", "ancora", "floresta", "spmrl", "indonesian", "conll2012",
    "discbracket",
]  # fmt: skip
DIALECT_NAMES: tuple[DialectName, ...] = get_args(DialectName)

_LEAF = re.compile(rf"\(([^(){BLANKS}]++)([^()]*+)\)")
_ONLY_CHILD = re.compile(r"\([^()\s]++\s*+\([^()]*+\)\s*+\)")
_FIRST_ROW = re.compile(r"^[ \t]*+([^#\s]).*", re.MULTILINE)
_EMPTY_ELEMENT = re.compile(r"0|\*\S*")
_NUMERAL = re.compile(r"(?i)(?:NUM|NUMBER|CD|CARD|LS)(?![A-Z])")
_NOT_WORDS = {"ID", "CODE", TRACE_TAG}
_SIGNS_ONLY = re.compile(r"[^\w\s]+")
_MOST = 0.8
_FEWEST_LEAVES = 3


class Reading(NamedTuple):
    """How to read the files of a treebank. The fields are those of `read_trees`."""

    encoding: str | None = None
    skip_broken: bool = False
    dialect: str = "auto"


class Dialect(NamedTuple):
    """How to read one family of treebanks.

    Attributes:
        description: What a notice says of it.
        read_leaf: Takes a bracket's label and its words. Returns its tree, or None to read it as
            Penn's would be.
        skipped: The labels of brackets that are no part of the tree.
        escapes: Strings that stand for others, which are replaced before a line is read.
        as_brackets: Takes a file's lines and its name, and turns each line into brackets.
        finish_tree: Changes each whole tree once it is read.
    """

    description: str
    read_leaf: Callable[[str, list[str]], Tree | None] | None = None
    skipped: frozenset[str] = frozenset()
    escapes: tuple[tuple[str, str], ...] = ()
    as_brackets: Callable[[Iterable[str], str], Iterable[str]] | None = None
    finish_tree: Callable[[Tree], Tree] | None = None


def is_numeral(tag: str) -> bool:
    """Say whether a 0 with this tag is the number, and not an empty element."""
    return bool(_NUMERAL.match(tag))


def _empty_element(label: str, word: str) -> Tree:
    return Tree(label, [Tree(TRACE_TAG, [word])])


def _icepahc_leaf(label: str, words: list[str]) -> Tree | None:
    if len(words) != 1 or label in _NOT_WORDS:
        return None
    (leaf,) = words
    if _EMPTY_ELEMENT.fullmatch(leaf) and not (leaf == "0" and is_numeral(label)):
        return _empty_element(label, leaf)
    word, _ = _split_off_lemma(leaf)
    # A $ marks where a written word was cut in two.
    return Tree(label, [(word.strip("$") or word).replace("<dash/>", "-")])


def _split_off_lemma(leaf: str) -> tuple[str, str]:
    """Cut word-lemma in two. A word with hyphens mostly has as many in its lemma."""
    hyphens = [place for place in range(1, len(leaf) - 1) if leaf[place] == "-"]
    if not hyphens:
        return leaf, ""
    cut = hyphens[len(hyphens) // 2]
    return leaf[:cut], leaf[cut + 1 :]


def _greynir_leaf(label: str, words: list[str]) -> Tree | None:
    # Each word of a leaf gets its tag, since a parser is given one word at a time. Cleaning removes
    # the node without a label that holds them.
    return Tree("", [Tree(label, [word]) for word in words]) if len(words) > 1 else None


def _ancora_leaf(label: str, words: list[str]) -> Tree | None:
    if words[:1] == ["*0*"]:
        return _empty_element(label, words[0])
    return Tree(label, words[:1]) if len(words) == 2 else None


def _floresta_leaf(label: str, words: list[str]) -> Tree | None:
    return Tree(label, [label]) if not words and _SIGNS_ONLY.fullmatch(label) else None


def _spmrl_leaf(label: str, words: list[str]) -> Tree | None:
    return Tree(label[0] + label[1:].partition("##")[0], words) if len(words) == 1 else None


DIALECTS: dict[str, Dialect] = {
    "penn": Dialect("a leaf is (TAG word)"),
    "icepahc": Dialect("a leaf is (TAG word-lemma), and 0 is empty", _icepahc_leaf),
    "greynir": Dialect(
        "META and lemmas are left out",
        _greynir_leaf,
        frozenset({"META", "COMMENT", "URL", "lemma", "exp_seg", "exp_abbrev"}),
        ((r"\(", "-LRB-"), (r"\)", "-RRB-")),
    ),
    "ancora": Dialect("a leaf is (TAG word lemma)", _ancora_leaf),
    "floresta": Dialect("(.) is the word '.'", _floresta_leaf),
    "spmrl": Dialect("the features after ## are cut from each tag", _spmrl_leaf),
    "indonesian": Dialect(
        "a leaf is (TAG (word)), and (*) is empty",
        unusual_brackets.bare_words,
        finish_tree=unusual_brackets.with_words_under_tags,
    ),
    "conll2012": Dialect(
        "each row has a word and its brackets", as_brackets=unusual_brackets.conll_2012_as_brackets
    ),
    "discbracket": Dialect("a leaf is (TAG 0=word)", finish_tree=unusual_brackets.in_word_order),
}


def detect_dialect(text: str) -> str:
    """Name the dialect of the first trees of a file. Any but Penn needs most leaves to show it."""
    first_row = _FIRST_ROW.search(text)
    if first_row and first_row[1] != "(" and unusual_brackets.CONLL_2012_ROW.match(first_row[0]):
        return "conll2012"
    leaves = [(tag, words.split()) for tag, words in _LEAF.findall(text)]
    only_words = [words[0] for _, words in leaves if len(words) == 1]
    is_numbered = all(map(unusual_brackets.NUMBERED_WORD.fullmatch, only_words))
    if is_numbered and any(word.startswith("0=") for word in only_words):
        return "discbracket"
    bare = [tag for tag, words in leaves if not words and tag != tag.upper()]
    is_enclosed = len(_ONLY_CHILD.findall(text)) >= _MOST * len(leaves)
    if bare and is_enclosed and len(bare) >= len(leaves) / 4:
        return "indonesian"
    has_ids = any(tag == "ID" for tag, _ in leaves)
    leaves = [
        (tag, words)
        for tag, words in leaves
        if tag not in _NOT_WORDS and not (words and _EMPTY_ELEMENT.fullmatch(words[0]))
    ]

    def share(count: int) -> float:
        return count / max(len(leaves), 1)

    # A GreynirCorpus tree has about as many leaves of metadata as a short sentence has words.
    has_lemmas = re.search(r"[^()\s]\s+[^()\s]+\s+\(lemma\s", text) is not None
    if any(tag == "ID-CORPUS" for tag, _ in leaves) or (
        has_lemmas and share(sum(tag == "lemma" for tag, _ in leaves)) > 0.3
    ):
        return "greynir"
    if share(sum("##" in tag[1:] for tag, _ in leaves)) >= 0.5:
        return "spmrl"
    # Penn's labels are in capitals, so (NP barn owls) is no evidence.
    pairs = [words for tag, words in leaves if len(words) == 2 and not tag.isupper()]
    if share(len(pairs)) >= 0.5 and _are_lemmas(pairs):
        return "ancora"
    cut = [_split_off_lemma(words[0]) for _, words in leaves if len(words) == 1]
    pairs = [[word, lemma] for word, lemma in cut if lemma]
    if (
        share(len(pairs)) >= _MOST
        and (has_ids or len(pairs) >= _FEWEST_LEAVES)
        and _are_lemmas(pairs)
    ):
        return "icepahc"
    signs = [words for tag, words in leaves if _SIGNS_ONLY.fullmatch(tag)]
    lower_case = sum(not tag.isupper() for tag, words in leaves if words)
    if signs.count([]) > len(signs) / 2 and lower_case > (len(leaves) - len(signs)) / 2:
        return "floresta"
    return "penn"


def _are_lemmas(pairs: list[list[str]]) -> bool:
    """Say whether the second of each pair looks like the lemma of the first, as a rule."""
    alike = sum(word[0].lower() == lemma[0].lower() for word, lemma in pairs)
    return alike >= len(pairs) / 2
