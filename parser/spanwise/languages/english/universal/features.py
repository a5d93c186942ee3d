"""The features of words and of phrases, which the tables of heads and relations ask about."""

from functools import lru_cache

from spanwise.languages.english.universal import word_lists
from spanwise.languages.english.universal.patterns import Features, interned
from spanwise.languages.english.vocabulary import words
from spanwise.trees.function_tags import function_tags_of
from spanwise.trees.labels import base_label

_YEARS = frozenset(map(str, range(1500, 2100)))

# A word has the feature "word", those of its tag, and those of its lemma.
OF_TAG = {
    "NN NNS FW ADD GW XX X": "noun",
    "NNP NNPS": "noun name",
    "PRP": "pronoun",
    "EX": "pronoun there",
    "WP": "pronoun wh",
    "PRP$": "pronoun possessive",
    "WP$": "pronoun possessive wh",
    "DT": "determiner",
    "WDT": "determiner wh",
    "PDT": "determiner predeterminer",
    "CD": "number",
    "$ #": "currency",
    "SYM": "symbol",
    "JJ JJR JJS AFX": "adjective",
    "RB RBR RBS": "adverb",
    "WRB": "adverb wh",
    "VB": "verb",
    "VBZ VBP": "verb finite",
    "VBD": "verb finite past",
    "VBN": "verb participle",
    "VBG": "verb gerund",
    "MD": "verb finite auxiliary",
    "IN": "preposition",
    "TO": "preposition to",
    "RP": "particle",
    "POS": "genitive",
    "CC": "conjunction",
    "UH LS": "interjection",
    ",": "punctuation comma",
    ":": "punctuation colon",
    ". NFP": "punctuation",
    "HYPH": "punctuation",
    "`` -LRB- -LSB- -LCB-": "punctuation opening",
    "'' -RRB- -RSB- -RCB-": "punctuation closing",
}

# A word with the first feature, and with one of these lemmas, also has the last features.
OF_LEMMA: list[tuple[str, frozenset[str] | set[str], str]] = [
    ("verb", {"be"}, "be auxiliary"),
    ("verb", {"get"}, "get"),
    ("verb", {"have", "do"}, "auxiliary"),
    ("verb", word_lists.LINKING_VERBS, "linking"),
    ("verb", word_lists.NAMING_VERBS, "naming"),
    ("verb", word_lists.TELLING_VERBS, "telling"),
    ("verb", word_lists.REPORTING_VERBS, "reporting"),
    ("noun", word_lists.TIMES, "time"),
    ("noun", word_lists.CONTENT_NOUNS, "content"),
    ("noun", word_lists.INDEFINITE_PRONOUNS, "indefinite"),
    ("noun", {"etc"}, "etcetera"),
    ("noun", _YEARS, "year"),
    ("number", _YEARS, "year"),
    ("conjunction", {"so"}, "adverb"),
    ("adverb", {"etc"}, "etcetera"),
    ("noun", {"e.g", "i.e", "eg", "ie"}, "example"),
    ("name", word_lists.MONTHS, "month time"),
    ("name", word_lists.TITLES, "title"),
    ("name", word_lists.NAME_SUFFIXES, "suffix"),
    ("pronoun", word_lists.REFLEXIVES, "reflexive"),
    ("determiner", {"both", "either", "neither"}, "correlative"),
    ("conjunction", {"both", "either", "neither"}, "correlative"),
    ("determiner", {"which"}, "which"),
    ("adverb", {"at"}, "at"),
    ("adverb", {"when", "whenever", "where", "wherever"}, "when"),
    ("preposition", {"by"}, "by"),
    ("preposition", {"if", "whether"}, "whether"),
    ("preposition", word_lists.SUBORDINATORS, "subordinator"),
    ("symbol", {"/", "+"}, "conjunction"),
]

# A phrase has its label and its function tags as features, and also these.
OF_LABEL = {
    "NP NML NX NAC WHNP": "nominal",
    "S SINV SQ SBAR SBARQ": "clause verbal",
    "VP RRC": "verbal",
    "PP WHPP": "prepositional",
    "ADJP WHADJP": "adjectival",
    "ADVP WHADVP": "adverbial",
    "CONJP": "conjunction",
    "INTJ LST": "interjection",
    "PRT": "particle",
}
ADJUNCT_TAGS = frozenset({"ADV", "TMP", "LOC", "MNR", "PRP", "DIR", "EXT", "BNF"})  # As "adjunct".
KEPT_TAGS = frozenset({"SBJ", "PRD", "NOM", "TPC", "VOC", "IMP"})

# A phrase inherits these from its head.
INHERITED = words(
    "noun name pronoun number currency adjective adverb verb preposition punctuation finite past "
    "participle gerund time month year there reflexive possessive wh which when content etcetera "
    "subject object cased marked infinitive helped passive copular outer subordinate asking "
    "fronted agent determined interjection"
)

# A phrase gains the last feature from a child with one of these relations that matches the pattern.
GAINED = [
    ("nsubj nsubj:pass nsubj:outer csubj csubj:pass csubj:outer expl", "", "subject"),
    ("obj", "", "object"),
    ("case", "!genitive", "cased"),
    ("case", "genitive", "possessive"),
    ("case", "by", "agent"),
    ("mark", "!to", "marked"),
    ("mark", "to", "infinitive"),
    ("mark", "subordinator", "subordinate"),
    ("mark", "whether", "asking"),
    ("advmod", "when", "subordinate"),
    ("aux aux:pass cop", "", "helped"),
    ("aux aux:pass cop", "finite", "finite"),
    ("aux:pass", "", "passive"),
    ("cop", "", "copular"),
    ("nmod:unmarked", "month", "time"),
    ("det nmod:poss", "!wh", "determined"),
    ("nsubj nsubj:pass gap obl advmod", "wh", "fronted"),
    ("nsubj nsubj:pass gap obl", "which", "which"),
    ("det nmod:poss nmod", "wh", "wh"),
    ("advmod amod", "wh !verbal", "wh"),
]

# Four features have no row above. A form of "be" is "existential" after "there", and "contracted"
# if it is "'s". The first word of a fixed expression is "fixed". A predicate that is itself a
# clause is "outer", since its copula brings a second subject.

JOINED: Features = frozenset({"joined"})  # A later word of a fixed expression or of a name.

_OF_TAG = {tag: named.split() for tags, named in OF_TAG.items() for tag in tags.split()}
_OF_LABEL = {label: named.split() for labels, named in OF_LABEL.items() for label in labels.split()}


@lru_cache(maxsize=1 << 8)
def of_word(lemma: str, tag: str) -> Features:
    """Return the features of a word. One with an unknown tag is taken for a noun."""
    found = {"word", *_OF_TAG.get(tag, ["noun"])}
    key = lemma.lower().rstrip(".")
    for needed, lemmas, named in OF_LEMMA:
        if key in lemmas and needed in found:
            found.update(named.split())
    return interned(frozenset(found))


@lru_cache(maxsize=1 << 12)
def of_label(label: str) -> Features:
    """Return the features that a phrase has by its label alone."""
    base, tags = base_label(label), frozenset(function_tags_of(label))
    is_adjunct = not ADJUNCT_TAGS.isdisjoint(tags) and tags.isdisjoint({"PRD", "SBJ"})
    found = [base, *_OF_LABEL.get(base, ()), *(f"-{tag}" for tag in tags & KEPT_TAGS)]
    return interned(frozenset(found + ["adjunct"] * is_adjunct))
