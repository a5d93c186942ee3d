"""The words whose lemmas do not follow from the rules of `lemmas.py`."""

from spanwise.languages.english.vocabulary import words

_VERB_TAGS = "VB VBP VBZ VBD VBN VBG"

# For each group of tags: a lemma and its forms, then a comma, and so on.
_FORMS = {
    _VERB_TAGS: (
        "be am is are was were been being 'm 're 's m re s r ai art, "
        "have has had having 've ve 'd d, "
        "do does did done, go goes went gone gon, want wan, let lem, give gim, get got gotten"
    ),
    "VBD VBN": (
        "arise arose arisen, awake awoke awoken, bear bore born borne, beat beaten, become became, "
        "begin began begun, bend bent, bind bound, bite bit bitten, bleed bled, blow blew blown, "
        "break broke broken, breed bred, bring brought, build built, burn burnt, buy bought, "
        "catch caught, choose chose chosen, cling clung, come came, creep crept, deal dealt, "
        "dig dug, dive dove, draw drew drawn, dream dreamt, drink drank drunk, drive drove driven, "
        "dwell dwelt, eat ate eaten, fall fell fallen, feed fed, feel felt, fight fought, "
        "find found, flee fled, fling flung, fly flew flown, forbid forbade forbidden, "
        "forget forgot forgotten, forsake forsook forsaken, freeze froze frozen, give gave given, "
        "grind ground, grow grew grown, hang hung, hear heard, hide hid hidden, hold held, "
        "keep kept, kneel knelt, know knew known, lay laid, lead led, lean leant, leap leapt, "
        "learn learnt, leave left, lend lent, lie lay lain, light lit, lose lost, make made, "
        "mean meant, meet met, mislead misled, mow mown, pay paid, plead pled, prove proven, "
        "ride rode ridden, ring rang rung, rise rose risen, run ran, say said, see saw seen, "
        "seek sought, sell sold, send sent, sew sewn, shake shook shaken, shave shaven, "
        "shine shone, shoot shot, show shown, shrink shrank shrunk, sing sang sung, "
        "sink sank sunk, sit sat, slay slew slain, sleep slept, slide slid, sling slung, "
        "smell smelt, sneak snuck, sow sown, speak spoke spoken, speed sped, spell spelt, "
        "spend spent, spill spilt, spin spun, spit spat, spoil spoilt, spring sprang sprung, "
        "stand stood, steal stole stolen, stick stuck, sting stung, stink stank stunk, "
        "strew strewn, stride strode, strike struck stricken, string strung, "
        "strive strove striven, swear swore sworn, sweep swept, swell swollen, swim swam swum, "
        "swing swung, take took taken, teach taught, tear tore torn, tell told, think thought, "
        "throw threw thrown, tread trod trodden, wake woke woken, wear wore worn, "
        "weave wove woven, weep wept, win won, wind wound, wring wrung, write wrote written, "
        "understand understood, "
        "babysit babysat, "
        "embed embed, dye dyed, eye eyed, ski skied, untie untied, panic panicked, mimic mimicked"
    ),
    "VBG": (
        "die dying, lie lying, tie tying, vie vying, underlie underlying, ski skiing, "
        "traffic trafficking, panic panicking, mimic mimicking, age ageing, eye eying"
    ),
    "MD": "will 'll ll wo, would 'd d, can ca, shall sha",
    "NNS": (
        "child children, foot feet, tooth teeth, goose geese, mouse mice, louse lice, ox oxen, "
        "person people, life lives, die dice, penny pence, criterion criteria, "
        "phenomenon phenomena, bacterium bacteria, curriculum curricula, stratum strata, "
        "memorandum memoranda, millennium millennia, spectrum spectra, corpus corpora, "
        "genus genera, index indices, matrix matrices, appendix appendices, vertex vertices, "
        "axis axes, crisis crises, oasis oases, basis bases, alumnus alumni, cactus cacti, "
        "fungus fungi, locus loci, nucleus nuclei, radius radii, stimulus stimuli, focus foci, "
        "syllabus syllabi, alga algae, larva larvae, formula formulae, antenna antennae, "
        "vertebra vertebrae, quiz quizzes, leaf leaves, loaf loaves, elf elves, hoof hooves, "
        "series series, species species, means means, news news, clothes clothes, thanks thanks, "
        "headquarters headquarters, politics politics, economics economics, ethics ethics, "
        "physics physics, mathematics mathematics, linguistics linguistics, pants pants, "
        "jeans jeans, scissors scissors, savings savings, earnings earnings, goods goods, "
        "olympics olympics, netherlands netherlands, philippines philippines, "
        "regards regards, surroundings surroundings, belongings belongings, corps corps"
    ),
    "JJR JJS": "good better best, bad worse worst, far farther farthest, old elder eldest, "
    "more more, most most, less less, least least, lesser lesser, further further",
    "RBR RBS": "well better best, badly worse worst, far farther further farthest furthest, "
    "more more, most most, less less, least least",
    "PRP": "I i me, he him, she her, we us 's s, they them 'em em, you u ya",
    "PRP$": "my mine, your ur, its it's",
    "WP": "who whom",
    "DT": "a an, this these, that those",
    "RB": "not n't n`t nt",
    "TO IN": "to na ta, with w/, without w/o, because b/c cuz",
    "POS": "'s ' s",
    "CC": "and n 'n'",
}
LEMMAS = {
    (form, tag): lemma
    for tags, entries in _FORMS.items()
    for lemma, *forms in map(str.split, entries.split(","))
    for form in forms
    for tag in tags.split()
}
VERB_PREFIXES = (
    "re",
    "un",
    "over",
    "under",
    "out",
    "with",
    "mis",
    "for",
    "fore",
    "up",
    "be",
    "re-",
    "co-",
)

PLURAL_ENDINGS = (
    ("men", "man"), ("children", "child"), ("wives", "wife"), ("knives", "knife"),
    ("halves", "half"), ("calves", "calf"), ("shelves", "shelf"), ("selves", "self"),
    ("wolves", "wolf"), ("thieves", "thief"), ("scarves", "scarf"), ("dwarves", "dwarf"),
    ("yses", "ysis"), ("theses", "thesis"), ("gnoses", "gnosis"),
)  # fmt: skip


# Stems whose spelling would mislead the rules.
ENDING_IN_IE = words(
    "movie cookie calorie zombie rookie brownie smoothie selfie veggie hippie prairie goalie "
    "freebie newbie foodie sweetie auntie birdie hoodie genie pixie untie underlie belie"
)
ENDING_IN_E = words(
    "shoe toe foe hoe canoe oboe woe ache headache niche cache quiche avalanche moustache mustache "
    "cliche axe use abuse excuse fuse refuse accuse amuse confuse misuse reuse muse breathe bathe "
    "clothe soothe loathe create paste taste waste change range arrange challenge route unite "
    "invite excite ignore explore restore compete complete delete welcome become "
    "convene lunge throe"
)
ENDING_WITHOUT_E = words(
    "be do go see sing swing spring ring hang bang long belong develop envelop"
)
ENDING_IN_A_DOUBLE = words("add err purr egg ebb butt boycott")
TAKING_ES = words("bus gas bias alias canvas lens atlas focus plus iris")
DOUBLING_THEIR_L = tuple(
    words(
        "trol patrol compel expel propel repel dispel excel rebel cancel label model travel signal "
        "fuel level counsel channel tunnel marvel quarrel dial total equal rival shovel pedal annul"
    )
)
