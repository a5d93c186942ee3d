"""Recognizing the treebank formats that are not brackets, in order to say how to convert them."""

import re

from spanwise.errors import SpanwiseError

CONLLU_ROW = re.compile(r"\d+(?:[-.]\d+)?(?:\t[^\t\n]*){9}$", re.MULTILINE)


def _by_disco_dop(name: str) -> str:
    return (
        "convert it to brackets with disco-dop: discodop treetransforms "
        f"--inputfmt={name} --outputfmt=bracket --splitdisc IN OUT"
    )


_FORMATS = [
    (re.compile(r"<alpino_ds\b"), "Alpino XML", _by_disco_dop("alpino")),
    (
        re.compile(r"<(?:graph|terminals|nonterminals)\b|<feature name="),
        "TIGER-XML",
        _by_disco_dop("tiger"),
    ),
    (re.compile(r"^#(?:BOS|FORMAT|BOT) ", re.MULTILINE), "NEGRA export", _by_disco_dop("export")),
    (
        re.compile(r"^#\S*+ ?[\w\u2027]++\([^()\s]*:[^()\s]*[:(]", re.MULTILINE),
        "the Sinica Treebank's format",
        'convert it with NLTK: python -X utf8 -c "import sys, nltk; '
        "[print(nltk.tree.sinica_parse(line.split(None, 1)[1].split('#')[0])) "
        'for line in sys.stdin if line.strip()]" < IN > OUT',
    ),
    (
        re.compile(f"^{CONLLU_ROW.pattern}", re.MULTILINE),
        "CoNLL-U, which holds dependencies and no phrases",
        "to make trees of its words, run spanwise parse --input conllu",
    ),
]
_BRACKETS = re.compile(r"^[^\S\n]*+\(", re.MULTILINE)
_SEJONG_LEAF = re.compile(r"\([A-Z_]++[ \t]++[^\s()/]++/[A-Z]++ \+ [^\s/]++/[A-Z]")
_XML = re.compile(r"\s*<(?:\?xml|corpus\b)")


def refuse_other_formats(head: str, name: str) -> None:
    """Raise an error if the first lines of a file show a known format that is not brackets."""
    first_tree = _BRACKETS.search(head)
    before_any_tree = head[: first_tree.start()] if first_tree else head
    for pattern, format_name, advice in _FORMATS:
        if pattern.search(before_any_tree):
            raise SpanwiseError(f"{name}: this is {format_name}; {advice}")
    if _SEJONG_LEAF.search(head):
        raise SpanwiseError(
            f"{name}: this is the Sejong treebank's format, in which a leaf has several morphemes; "
            "to read each leaf as one word, convert it with: sed 's/ + /+/g' IN > OUT"
        )
    if "(" not in head and _XML.match(head):
        raise SpanwiseError(f"{name}: this is XML; if it is TIGER-XML, {_by_disco_dop('tiger')}")
