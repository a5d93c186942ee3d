"""Universal part-of-speech tags, which follow from a word's Penn tag, lemma and relation."""

from functools import lru_cache

from spanwise.languages.english.universal import word_lists

_TAGS = {
    "NOUN": "NN NNS",
    "PROPN": "NNP NNPS ADD",
    "PRON": "PRP PRP$ WP WP$ EX",
    "DET": "DT PDT WDT",
    "NUM": "CD LS",
    "ADJ": "JJ JJR JJS AFX",
    "ADV": "RB RBR RBS WRB",
    "VERB": "VB VBD VBG VBN VBP VBZ",
    "AUX": "MD",
    "ADP": "IN RP TO",
    "PART": "POS",
    "CCONJ": "CC",
    "INTJ": "UH",
    "SYM": "SYM $ #",
    "PUNCT": ", . : `` '' -LRB- -RRB- -LSB- -RSB- -LCB- -RCB- HYPH NFP",
}
_OF_TAG = {tag: universal for universal, tags in _TAGS.items() for tag in tags.split()}

# The first row that fits comes before the tag's own. Each has a universal tag, and then the Penn
# tags, the lemmas in lower case and the relations that it needs. An empty column takes anything.
_EXCEPTIONS: list[tuple[str, str, frozenset[str] | set[str], str]] = [
    ("AUX", _TAGS["VERB"], {"be", "have", "do", "get"}, "aux aux:pass cop"),
    ("PART", "TO", set(), "mark xcomp"),
    ("PART", "RB", {"not"}, ""),
    ("SCONJ", "IN DT WDT", set(), "mark"),
    ("SCONJ", "IN", {"that", "if", "though"}, "fixed"),
    ("CCONJ", "DT", set(), "cc:preconj"),
    ("DET", "DT WDT", set(), "det det:predet"),
    ("PRON", "DT WDT", {"this", "that", "which", "what", "whatever", "whichever"}, ""),
    ("PRON", "NN", word_lists.INDEFINITE_PRONOUNS, ""),
    ("ADJ", "NNP", word_lists.ADJECTIVES_IN_NAMES, "amod"),
    ("ADV", "CC", {"so"}, ""),
    ("ADV", "FW", {"e.g.", "i.e."}, ""),
    ("NOUN", "FW", {"etc", "etc."}, ""),
    ("SYM", "NN", {"%"}, ""),
]


@lru_cache(maxsize=1 << 16)
def universal_tag(tag: str, lemma: str, relation: str = "") -> str:
    """Return a word's universal tag. Without a relation, that is its usual one."""
    for universal, lemmas, relations in _exceptions_for(tag):
        if (not lemmas or lemma.lower() in lemmas) and (not relations or relation in relations):
            return universal
    return _OF_TAG.get(tag, "X")


def depends_on_relation(tag: str, lemma: str) -> bool:
    """Say whether some relation would give a word another universal tag than its usual one."""
    rows = _exceptions_for(tag)
    return any(
        relations and (not lemmas or lemma.lower() in lemmas) for _, lemmas, relations in rows
    )


@lru_cache(maxsize=1 << 10)
def _exceptions_for(tag: str) -> list[tuple[str, frozenset[str] | set[str], list[str]]]:
    return [
        (universal, lemmas, relations.split())
        for universal, tags, lemmas, relations in _EXCEPTIONS
        if tag in tags.split()
    ]
