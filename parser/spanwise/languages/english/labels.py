"""The Penn Treebank's punctuation, its head rules, and how its trees are scored."""

from spanwise.languages.language import Constructions, Params
from spanwise.trees.heads import ANY_LABEL, HeadFinder

PUNCTUATION_TAGS = frozenset({",", ".", ":", "``", "''", "-LRB-", "-RRB-", "HYPH"})
# Work on grammar induction also leaves out the signs of currencies (Kim, Dyer and Rush 2019).
UNSCORED_IN_INDUCTION = PUNCTUATION_TAGS | {"NFP", "$", "#"}
COLLINS = Params(
    deleted=frozenset({"TOP", "-NONE-", ",", ":", "``", "''", "."}),
    uncounted=frozenset({"-NONE-"}),
    equal_labels=(("ADVP", "PRT"),),
)
PENN_CONSTRUCTIONS = Constructions(
    prepositional=frozenset({"PP", "WHPP"}),
    clauses=frozenset({"S", "SBAR", "SBARQ", "SINV", "SQ", "RRC", "VP"}),
    modifiers=frozenset({"ADJP", "ADVP", "PRT", "JJ", "JJR", "JJS", "RB", "RBR", "RBS", "RP"}),
    conjunctions=frozenset({"CC", "CONJP"}),
    noun_phrases=frozenset({"NP", "NML", "NX", "NAC", "WHNP"}),
    inside_noun_phrases=frozenset({"ADJP", "QP"}),
)

_NOUN_PHRASE = [
    "right NN NNP NNPS NNS NX NML POS JJR", "left NP", "right $ ADJP PRN", "right CD",
    "right JJ JJS RB QP",
]  # fmt: skip

# The preferences are adapted from the head table of Collins (1999), with NML treated as a noun.
PENN_HEAD_RULES: dict[str, list[str]] = {
    "ADJP": ["right JJ JJR JJS", "left VBN VBG", "left ADJP", "right NNS NN QP $", "left"],
    "ADVP": ["right RB RBR RBS", "right ADVP", "right"],
    "CONJP": ["right CC", "right RB", "right IN"],
    "FRAG": ["right"],
    "LST": ["right LS"],
    "NAC": _NOUN_PHRASE,
    "NML": _NOUN_PHRASE,
    "NP": _NOUN_PHRASE,
    "NX": _NOUN_PHRASE,
    "PP": ["left IN TO", "left VBG VBN RP FW", "left PP"],
    "PRT": ["right RP"],
    "QP": ["left $", "right CD", "right NNS NN", "left"],
    "RRC": ["right VP", "right NP ADVP ADJP PP"],
    "S": ["left VP", "left S", "left SBAR", "left ADJP", "left UCP", "right NP"],
    "SBAR": ["left WHNP WHPP WHADVP WHADJP", "left IN DT", "left S SQ SINV", "left SBAR"],
    "SBARQ": ["left SQ", "left S SINV SBARQ", "left FRAG"],
    "SINV": ["left VBZ VBD VBP VB MD", "left VP", "left S SINV", "left ADJP NP"],
    "SQ": ["left VBZ VBD VBP VB MD", "left VP", "left SQ"],
    "UCP": ["right"],
    "VP": ["left TO MD VBD VBN VBZ VB VBG VBP", "left VP", "left ADJP", "left NN NNS NP"],
    "WHADJP": ["left WRB", "left JJ ADJP"],
    "WHADVP": ["right WRB"],
    "WHNP": ["left WDT WP WP$", "left WHADJP WHPP WHNP"],
    "WHPP": ["right IN TO FW"],
    ANY_LABEL: ["left"],
}
PENN_HEADS = HeadFinder(
    PENN_HEAD_RULES,
    punctuation=PUNCTUATION_TAGS | {"PU"},
    conjunctions=frozenset({"CC", "CONJP"}),
    separators=frozenset({",", ":"}),
)
