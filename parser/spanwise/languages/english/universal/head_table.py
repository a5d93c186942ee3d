"""Which child is the head of a phrase. Universal Dependencies prefers content words.

The first row that finds a child decides. A later conjunct is never a candidate, and punctuation is
one only if there is nothing else. `features.py` lists the features that the patterns name.
"""

from spanwise.languages.english.universal.patterns import Head

_CLAUSE = [
    Head("first", "VP !adjunct"),
    Head("first", "existential"),
    Head("first", "verb word !auxiliary"),
    Head("first", "be", sister="there"),
    Head("first", "-PRD"),
    Head("first", "SQ"),
    Head("first", "S|SINV|SBARQ !adjunct|-SBJ|-TPC"),
    Head("last", "ADJP|NP|PP|UCP !adjunct|-SBJ", sister="NP"),
    Head("first", "verb word"),
    Head("first", "clause|FRAG !adjunct|-SBJ"),
    Head("last", "ADJP|NP|PP|UCP !adjunct"),
]

_VERB_PHRASE = [
    Head("first", "VP", sister="auxiliary|to"),
    Head("first", "VP participle|past", sister="get"),
    Head("first", "existential"),
    Head("first", "-PRD", sister="be"),
    # These are for a tree that has no function tags.
    Head("first", "ADJP|NP|UCP !adjunct", sister="be"),
    Head("first", "PP|SBAR|S !adjunct|subordinate", sister="be"),
    Head("first", "verb word"),
    Head("first", "VP"),
    Head("first", "word !to|adverb|conjunction"),
]

_NOUN_PHRASE = [
    Head("first", "currency word"),
    Head("first", "indefinite"),
    Head("first", "number word !year", sister="month word"),
    Head("first", "NML|month time", sister="year word"),
    Head("last", "noun word !suffix|etcetera|example"),
    Head("first", "NP|WHNP !possessive|adjunct"),
    Head("last", "NML|NX"),
    Head("first", "currency"),
    Head("last", "pronoun !possessive|reflexive"),
    Head("last", "number"),
    Head("last", "adjective|gerund|participle !verbal"),
    Head("first", "nominal"),
    Head("last", "determiner"),
    Head("last", "word !genitive"),
]

_PREPOSITIONAL_PHRASE = [
    Head("first", "PP", sister="PP"),
    Head("first", "!word|adjunct|adverbial|PRN", sister="!word"),
    Head("last", "!word|PRN"),
    Head("last", "!preposition"),
    Head("last", "preposition"),
]

_FRAGMENT = [
    Head("first", "!word|interjection|adjunct|adverbial|conjunction|-VOC|EDITED|PRN"),
    Head("first", "!interjection|adverbial|conjunction|-VOC|EDITED"),
    Head("first", "!conjunction|-VOC"),
]

# The key is a pattern for the phrase. The first that matches it gives the rows.
HEADS = {
    "VP": _VERB_PHRASE,
    # In a free relative, such as "what you see", the pronoun heads the clause.
    "SBAR -NOM": [Head("first", "WHNP"), Head("first", "clause")],
    "SBAR": [Head("first", "clause"), Head("last", "!word")],
    "clause|RRC": _CLAUSE,
    "nominal": _NOUN_PHRASE,
    "prepositional": _PREPOSITIONAL_PHRASE,
    "QP": [Head("first", "currency"), Head("last", "number"), Head("last", "noun|adjective")],
    "adjectival": [
        Head("first", "PP", sister="fixed preposition"),
        Head("last", "adjective|participle|gerund word"),
        Head("first", "ADJP"),
        Head("first", "currency"),
        Head("last", "word !adverb|determiner"),
        Head("last", "word"),
    ],
    "adverbial": [
        Head("first", "PP", sister="fixed preposition"),
        Head("last", "adverb word"),
        Head("last", "word !determiner"),
        Head("first", "ADVP"),
    ],
    "CONJP": [Head("first", "conjunction")],
    "": _FRAGMENT,
}
