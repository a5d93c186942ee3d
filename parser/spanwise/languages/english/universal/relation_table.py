"""The relation of each other child of a phrase to the head. The first row that matches decides.

`features.py` lists the features that the patterns name. `phrases.py` has already attached the later
conjuncts of a coordination, and it also attaches punctuation. The relation "gap" marks a fronted
phrase, whose place `movement.py` finds.
"""

from spanwise.languages.english.universal.patterns import Rule

_ANYWHERE = [
    Rule("dep", "", "X"),  # A flat fallback tree shows no relations.
    Rule("cc:preconj", "correlative", side="before", sister="conjunction !correlative"),
    Rule("cc", "conjunction !adverb"),
    Rule("discourse", "interjection !nominal|verbal|prepositional"),
    Rule("reparandum", "EDITED"),
    Rule("vocative", "-VOC"),
    Rule("conj", "etcetera", side="after"),
    Rule("advmod", "example"),
    Rule("case", "genitive"),
]

_FUNCTION_WORDS = [
    Rule("mark", "to", "verbal"),
    Rule("aux", "contracted", head="VP participle object|copular|passive"),  # She's seen it.
    Rule("aux:pass", "be|get", head="VP participle|past !helped|marked|infinitive"),
    Rule("aux:pass", "be", head="ADJP participle"),
    Rule("aux", "auxiliary", head="VP"),
    Rule("cop", "be"),
    Rule("aux", "auxiliary", "verbal"),
    Rule("mark", "word !adverb", "SBAR", side="before", head="!WHNP"),
    Rule("mark", "preposition|verb word", "prepositional", head="verb|copular"),
    Rule("case", "word !adverb", "prepositional", side="before"),
    Rule("case", "fixed preposition", head="PP"),
    Rule("case", "at", "adverbial"),  # At least.
    Rule("compound:prt", "particle", "verbal"),
    Rule("compound:prt", "particle", head="verb"),
]

_SUBJECTS = [
    Rule("expl", "there"),
    Rule("acl:relcl", "clause", "SBAR", head="WHNP"),
    Rule("nsubj:pass", "WHNP", "SBAR|SBARQ", head="passive !subject|infinitive"),
    Rule("nsubj", "WHNP", "SBAR|SBARQ", head="finite !subject"),
    Rule("gap", "WHNP|WHADJP", "SBAR|SBARQ|SQ"),
    Rule("csubj:outer", "-SBJ verb|copular", head="outer"),
    Rule("csubj:pass", "-SBJ verb|copular", head="passive"),
    Rule("csubj", "-SBJ verb|copular"),
    Rule("nsubj:outer", "-SBJ", head="outer"),
    Rule("nsubj:pass", "-SBJ", head="passive"),
    Rule("nsubj:pass", "-SBJ", head="VP participle !helped", sister="be"),
    Rule("nsubj", "-SBJ"),
    Rule("nsubj", "NP|UCP !adjunct", head="existential"),
    Rule("nsubj", "NP|UCP !adjunct", head="be", sister="there"),
    Rule("gap", "NP -TPC", "clause"),
    Rule("obl:unmarked", "NP", "verbal", sister="-SBJ"),
    # These are for a tree that has no function tags.
    Rule("obl:unmarked", "NP time", "clause", side="before", sister="NP !time"),
    Rule("nsubj:outer", "NP !adjunct", "S|SQ", head="outer", side="before"),
    Rule("nsubj:pass", "NP !adjunct", "S|SQ|SINV", head="passive"),
    Rule("nsubj:pass", "NP !adjunct", "SQ", head="VP participle !helped", sister="be"),
    Rule("nsubj", "NP !adjunct", "S|SQ|SINV", head="!subject"),
    Rule("csubj", "S|SBAR !adjunct", "S", head="VP finite", next="VP", sister="!NP"),
]

_IN_CLAUSES = [
    Rule("advmod", "adverb|adverbial !cased|verbal|nominal", "verbal"),
    Rule("advcl", "prepositional verb|copular", "verbal"),
    Rule("obl:agent", "prepositional agent !adjunct", "VP", head="participle"),
    Rule("xcomp", "-PRD !prepositional|finite", "VP"),
    Rule("obl", "prepositional|adverbial", "verbal"),
    Rule("obl:unmarked", "nominal adjunct", "verbal"),
    Rule("obl:unmarked", "nominal time|reflexive", "VP", previous="!verb"),
    Rule("conj", "VP", "verbal", head="VP", side="after"),
    Rule("xcomp", "nominal", "VP", head="linking"),
    Rule("xcomp", "nominal", "VP", head="naming", previous="NP"),
    Rule("iobj", "NP", "VP", head="word !naming", next="NP !adjunct|time|reflexive|-PRD|-VOC"),
    Rule("iobj", "NP", "VP", head="telling", next="clause !adjunct"),
    Rule("iobj", "NP pronoun|name", "VP", head="telling", previous="telling"),
    Rule("obj", "nominal|QP", "VP", head="word", side="after"),
    Rule("obj", "SBAR -NOM pronoun|determiner|noun", "VP", head="word"),
    Rule("obl:unmarked", "nominal", "VP"),
    Rule("advcl", "clause|adjectival|UCP adjunct", "verbal"),
    Rule("advcl:relcl", "SBAR which", "verbal", previous="comma|colon"),
    Rule("ccomp", "SBAR asking|fronted", "VP", head="reporting", previous="!comma"),
    Rule("advcl", "SBAR subordinate", "verbal"),
    Rule("ccomp", "clause|FRAG -TPC", "clause"),
    Rule("xcomp", "S !finite|-IMP", "VP", side="after", previous="!comma|colon|opening"),
    Rule("advcl", "S gerund|participle|infinitive !finite", "verbal"),
    Rule("parataxis", "S|SQ|SBARQ|SINV", "VP", head="!reporting|telling", previous="comma|colon"),
    Rule("ccomp", "clause|FRAG", "VP", side="after"),
    Rule("advcl", "SBAR", "verbal", head="!SBAR"),
    Rule("conj", "SBAR", "SBAR"),
    Rule("ccomp", "clause", "S|SINV", head="VP", side="before", next="comma|closing"),
    Rule("xcomp", "adjectival|adjective|VP", "VP", side="after"),
    Rule("advcl", "adjectival|VP", "verbal"),
    Rule("obj", "UCP|noun|pronoun|number|determiner !PRN", "VP", head="word", side="after"),
    Rule("advmod", "word", "verbal"),
]

_IN_NOUN_PHRASES = [
    Rule("nmod:poss", "possessive", side="before"),
    Rule("det:predet", "predeterminer"),
    Rule("det:predet", "determiner word", next="determiner|possessive word", side="before"),
    Rule("det", "determiner word", "!QP|adjectival|adverbial"),
    Rule("nmod:desc", "title", head="name", side="before"),
    Rule("nmod:desc", "suffix", side="after"),
    Rule("compound", "number", "QP", head="number", next="number"),
    Rule("nummod", "number !cased", head="currency"),
    Rule("nmod:unmarked", "month !cased", head="number"),
    Rule("nmod:unmarked", "year !cased", side="after"),
    Rule("compound", "year !cased"),
    Rule("nummod", "number|QP !cased|nominal|adjectival", "nominal", side="before"),
    Rule("flat", "number word", "nominal", head="noun word", previous="noun word"),
    Rule("advmod", "word !number|noun", "QP"),
    Rule("compound", "", "QP"),
    Rule("acl", "prepositional verb|copular", "nominal"),
    Rule("nmod", "prepositional|cased", "nominal"),
    Rule("acl", "SBAR marked !fronted", "nominal", head="content"),
    Rule("advcl", "SBAR subordinate !fronted", "nominal", previous="comma"),
    Rule("acl", "SBAR subordinate|asking|infinitive !fronted", "nominal"),
    Rule("acl:relcl", "SBAR finite", "nominal"),
    Rule("amod", "verb", "nominal", side="before"),
    Rule("parataxis", "clause|PRN finite", "nominal"),
    Rule("acl", "verbal", "nominal"),
    Rule("amod", "adjective|adjectival !nominal|noun|PRN", "nominal"),
    Rule("advmod", "adverb|adverbial !nominal", "nominal"),
    Rule("compound", "", "nominal", side="before"),
    Rule("nmod:unmarked", "adjunct|reflexive|time", "nominal", head="!time"),
    Rule("nmod:unmarked", "NP name !determined", "nominal", head="name", previous="comma"),
    Rule("appos", "nominal|PRN|noun|number", "nominal", previous="punctuation"),
    Rule("appos", "PRN", "nominal"),
    Rule("nmod:unmarked", "nominal|number", "nominal", head="!name|determined"),
    Rule("appos", "nominal", "nominal"),
]

_IN_OTHER_PHRASES = [
    Rule("conj", "PP", "PP", head="PP", previous="comma"),
    Rule("nmod", "PP", "PP", head="PP"),
    Rule("conj", "adjective", "adjectival", head="adjective", previous="comma"),
    Rule("conj", "", "UCP", side="after"),
    Rule("advcl", "prepositional verb|copular"),
    Rule("nmod", "prepositional", head="noun|pronoun|number"),
    Rule("obl", "prepositional"),
    Rule("advcl", "SBAR subordinate|adjunct"),
    Rule("xcomp", "S|SBAR !finite|marked", "adjectival"),
    Rule("ccomp", "clause", "adjectival"),
    Rule("advcl", "clause", "adverbial|prepositional"),
    Rule("advmod", "adverb|adverbial !nominal"),
    Rule("nummod", "number !nominal", head="noun|currency", side="before"),
    Rule("amod", "adjective", head="noun word", side="before"),
    Rule("compound", "noun word", "adjectival", side="before"),
    Rule("obl:unmarked", "nominal|noun|number", "adjectival|adverbial"),
    Rule("nmod:unmarked", "nominal", "prepositional", side="before"),
    Rule("advmod", "word", "adjectival|adverbial|CONJP"),
    Rule("compound", "noun word", head="noun word", side="before"),
    Rule("parataxis", "!word"),
    Rule("dep", ""),
]

RELATIONS = [
    *_ANYWHERE,
    *_FUNCTION_WORDS,
    *_SUBJECTS,
    *_IN_CLAUSES,
    *_IN_NOUN_PHRASES,
    *_IN_OTHER_PHRASES,
]
