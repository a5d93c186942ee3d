"""What the labels and tags of the Penn Treebank, and of its successors, stand for."""

from collections.abc import Collection, Iterable

from spanwise.trees.labels import base_label

PHRASE_GLOSSES = {
    "ADJP": "adjective phrase: very proud of it",
    "ADVP": "adverb phrase: rather slowly",
    "CAPTION": "caption of a figure or a table",
    "CIT": "citation",
    "CONJP": "conjunction of several words: as well as",
    "EDITED": "words that a speaker takes back or repeats",
    "EMBED": "text set inside another sentence",
    "FRAG": "fragment, which is not a whole clause: Not today.",
    "HEADING": "heading of a section",
    "INTJ": "interjection: oh well",
    "LST": "marker of a list's item: (a)",
    "META": "remark about the text, and not a part of it",
    "NAC": "words that belong together but are not a constituent",
    "NML": "modifier of several words inside a noun phrase: [New York] taxis",
    "NP": "noun phrase: the old dog",
    "NX": "head of several words inside a noun phrase",
    "PP": "prepositional phrase: in the garden",
    "PRN": "parenthetical remark",
    "PRT": "particle of a verb: give [up]",
    "QP": "quantity of several words: more than five",
    "RRC": "relative clause with no verb: the books [still on the shelf]",
    "S": "clause: dogs bark",
    "SBAR": "subordinate clause: because it rained",
    "SBARQ": "question that begins with a wh-word: Who called?",
    "SINV": "clause whose verb comes before its subject: So said the judge.",
    "SQ": "yes-or-no question, or the rest of a wh-question: Did it rain?",
    "TITLE": "title of a document",
    "TOP": "root of the tree",
    "UCP": "coordination of unlike phrases: tired and in pain",
    "VP": "verb phrase: chased the cat",
    "WHADJP": "adjective phrase with a wh-word: how tall",
    "WHADVP": "adverb phrase with a wh-word: why",
    "WHNP": "noun phrase with a wh-word: which book",
    "WHPP": "prepositional phrase with a wh-word: to whom",
    "X": "unknown or unparsable words",
}
TAG_GLOSSES = {
    "#": "pound sign",
    "$": "currency sign",
    "''": "closing quotation mark",
    ",": "comma",
    "-LRB-": "opening bracket",
    "-RRB-": "closing bracket",
    ".": "mark that ends a sentence",
    ":": "colon, semicolon, dash or ellipsis",
    "ADD": "web or mail address",
    "AFX": "affix that stands apart: non",
    "CC": "coordinating conjunction: and",
    "CD": "number: three",
    "DT": "determiner: the",
    "EX": "existential there: [there] is time",
    "FW": "foreign word",
    "GW": "piece of a word that was wrongly split",
    "HYPH": "hyphen",
    "IN": "preposition or subordinating conjunction: of, because",
    "JJ": "adjective: big",
    "JJR": "comparative adjective: bigger",
    "JJS": "superlative adjective: biggest",
    "LS": "marker of a list's item",
    "MD": "modal verb: can",
    "NFP": "other punctuation, such as an emoticon",
    "NN": "singular or mass noun: dog",
    "NNP": "singular proper noun: Oslo",
    "NNPS": "plural proper noun: Alps",
    "NNS": "plural noun: dogs",
    "PDT": "predeterminer: [all] the dogs",
    "POS": "possessive ending: 's",
    "PRP": "personal pronoun: she",
    "PRP$": "possessive pronoun: my",
    "RB": "adverb: quickly",
    "RBR": "comparative adverb: sooner",
    "RBS": "superlative adverb: most",
    "RP": "particle: give [up]",
    "SYM": "symbol",
    "TO": "the word to, mostly before an infinitive",
    "UH": "interjection: oh",
    "VB": "verb in its base form: to [take]",
    "VBD": "verb in the past tense: took",
    "VBG": "gerund or present participle: taking",
    "VBN": "past participle: taken",
    "VBP": "verb in the present tense, not third person singular: we [take]",
    "VBZ": "verb in the present tense, third person singular: takes",
    "WDT": "wh-determiner: which",
    "WP": "wh-pronoun: who",
    "WP$": "possessive wh-pronoun: whose",
    "WRB": "wh-adverb: where",
    "XX": "unintelligible word",
    "``": "opening quotation mark",
}
# Other treebanks use some of the same names with other meanings.
_LEAST_PENN_SHARE = 0.75


def with_glosses(
    names: Iterable[str], glosses: dict[str, str], all_tags: Collection[str]
) -> dict[str, str]:
    """Map sorted names to their glosses, which are empty unless `all_tags` are mostly Penn's."""
    penn_tags = sum(base_label(tag) in TAG_GLOSSES for tag in all_tags)
    known = glosses if penn_tags >= _LEAST_PENN_SHARE * len(all_tags) else {}
    return {name: known.get(base_label(name), "") for name in sorted(names)}
