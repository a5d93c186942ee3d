"""The words that the rules know. All are lemmas in lower case, unless a comment says otherwise."""

from spanwise.languages.english.vocabulary import words

# Verbs

# What follows these says something of the subject: "became a doctor".
LINKING_VERBS = words("become seem remain appear sound")
# The second of their two noun phrases says something of the first: "called him a fool".
NAMING_VERBS = words("call name consider elect appoint declare deem label title dub term rate")
# A person after these is an indirect object, even if there is no direct one: "told her".
TELLING_VERBS = words(
    "tell ask teach inform notify convince persuade remind warn advise assure promise email "
    "e-mail text thank trust urge instruct"
)
# So is a noun phrase between these and an infinitive: "allowed her to go".
ALLOWING_VERBS = words("allow permit cause")
# Their infinitive belongs to the subject, even if they have an object: "promised him to leave".
SUBJECT_CONTROL_VERBS = words("promise vow swear pledge threaten offer guarantee strike")
# These may report speech, and may have a question for an object: "wondered if it rained".
REPORTING_VERBS = words(
    "say ask tell know wonder see think decide check determine explain understand remember learn "
    "show doubt add write reply answer"
)
# These seldom take an object, so none is missing where they have none.
INTRANSITIVE_VERBS = words(
    "be go come arrive live die happen stay sleep sit stand fall exist occur wait talk look seem "
    "appear become remain work travel walk laugh smile rain belong depend listen"
)
# Before "and" and another verb, these too are mostly without one: "stopped and opened the door".
PRELUDE_VERBS = words("stop turn nod shrug sigh pause try return leave run jump grin think help")
# An "it" before these may stand for a clause that follows: "it seems that ...".
EXTRAPOSING_VERBS = words("seem appear remain become take matter hurt cost occur")

# Nouns

TIMES = words(
    "today yesterday tomorrow tonight morning afternoon evening night day week weekend month year "
    "monday tuesday wednesday thursday friday saturday sunday summer winter spring autumn time"
)
MONTHS = words(
    "january february march april may june july august september october november december "
    "jan feb mar apr jun jul aug sep sept oct nov dec"
)
# A relative clause after these lacks an adverbial, and not an object: "the day we met".
CIRCUMSTANCES = TIMES | words("way reason moment minute hour second instant")
# A clause after these gives their content, and is no relative clause: "the fact that it rained".
CONTENT_NOUNS = words(
    "fact idea belief claim evidence hope notion possibility doubt sign impression feeling "
    "assumption conclusion view chance proof argument indication suggestion news sense fear "
    "concern hypothesis realization guarantee assurance theory likelihood extent"
)
INDEFINITE_PRONOUNS = frozenset(
    start + end for start in ("some", "any", "every", "no") for end in ("thing", "one", "body")
) | {"none"}
REFLEXIVES = words("myself yourself himself herself itself ourselves yourselves themselves")
TITLES = words(
    "mr mrs ms mx miss dr doctor prof professor sir dame lord lady president senator sen governor "
    "gov general gen judge justice minister secretary ambassador chairman mayor captain capt "
    "colonel col lieutenant lt sergeant sgt rev reverend father king queen prince princess pope "
    "saint st uncle aunt representative rep congressman sheikh ayatollah mullah officer chancellor"
)
NAME_SUFFIXES = words("inc ltd corp llc plc co jr sr")
# These are parts of a person's name, though they have no capital or are ordinary words.
NAME_PARTICLES = words("al el bin ibn abu de da del di du van von der la le san los las")
# In a name, these stay adjectives: "New York".
ADJECTIVES_IN_NAMES = words(
    "new national international federal democratic great greater central northern southern eastern "
    "western middle united supreme royal white red black blue green golden grand high holy old "
    "big little good general public social islamic first second third global digital natural "
    "civil foreign human nuclear special chief prime medical financial environmental personal "
    "american european african asian indian canadian australian russian iraqi israeli iranian "
    "palestinian british french chinese japanese italian mexican german spanish arab atlantic"
)

# Function words

NEGATIONS = words("not never neither nor")
# These open an adverbial clause.
SUBORDINATORS = words(
    "because although though while whereas unless until till since after before once as if so "
    "when whenever where wherever than like cause whilst"
)
RELATIVE_WORDS = words("that which who whom whose where when why whereby wherein")

# Each expression, as it is typed, acts as one function word with this tag.
FIXED_EXPRESSIONS = {
    "according to": "IN",
    "as for": "IN",
    "as if": "IN",
    "as of": "IN",
    "as opposed to": "IN",
    "as though": "IN",
    "as to": "IN",
    "as well as": "CC",
    "as well": "RB",
    "because of": "IN",
    "depending on": "IN",
    "depending upon": "IN",
    "due to": "IN",
    "each other": "PRP",
    "in case": "IN",
    "in order": "IN",
    "instead of": "IN",
    "kind of": "RB",
    "let alone": "CC",
    "of course": "RB",
    "one another": "PRP",
    "prior to": "IN",
    "rather than": "CC",
    "so that": "IN",
    "sort of": "RB",
    "such as": "IN",
}
# These are fixed only before a number: "more than ten".
FIXED_BEFORE_NUMBERS = frozenset({"more than", "less than", "fewer than", "up to"})
