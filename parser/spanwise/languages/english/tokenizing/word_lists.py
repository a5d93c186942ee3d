"""The English words that the sentence splitter and the tokenizer know."""

from spanwise.languages.english.vocabulary import words

# These are always followed by more of their sentence.
LEAD_INS = words(
    "e.g i.e eg ie cf vs viz Mr Mrs Ms Mx Messrs Mme Mlle Prof Rev Hon Fr Gov Sen Rep Pres Supt "
    "Gen Col Lt Maj Capt Cmdr Adm Sgt Cpl Pvt Brig Insp Det Atty Amb Msgr Mt Ft Pt mr mrs prof"
)

# These are abbreviations in any casing, and no common word is spelled like one.
ABBREVIATIONS = words(
    # Names and addresses
    "dr drs st jr sr esq ave blvd rd ln hwy pkwy ct apt ste bldg rm sq "
    # Organizations
    "inc ltd co corp bros llc plc pvt mfg assn assoc dept div govt univ inst intl natl dist "
    # Dates
    "jan feb apr jun jul aug sep sept oct nov dec mon tue tues thu thur thurs fri "
    # American states
    "ala ariz calif colo conn fla ga kan ky md mich minn mo mont neb nev okla tenn tex va vt wis "
    "wyo "
    # Citations
    "al ibid op cit ed eds vol vols pp ch chap sect para eq eqs eqn figs tbl refs nos suppl trans "
    # Others
    "etc ps approx appt asst attn avg ca esp est excl ext incl misc resp tel spp ssp subsp var wt"
)

# These are ordinary words too. Before a number they are abbreviations, as in "No. 9".
BEFORE_NUMBERS = words("no fig art sec ref tab col par pt pg p v c n ver ex app ep num max min")

# These are ordinary words too. With a capital, they are abbreviations if the sentence goes on.
WITH_A_CAPITAL = words("Sat Sun Wed Mar Ill Mass Miss Wash Ore Pa La Ind Del Ark Pl Co")

# After a number, these may have a full stop in the middle of a sentence, or no space before them.
UNITS = words(
    "oz lb lbs g gm mg kg ml l qt pt gal tsp tbsp tbs fl doz pkg in ft yd yds mi mm cm m km sq cu "
    "ms sec secs min mins h hr hrs wk wks mo mos yr yrs am pm mph kph kb mb gb tb mhz ghz k bn"
)

# With a capital, these very likely begin a sentence, even after an abbreviation.
OPENERS = words(
    "a after again all also although an and another any anyone anyway are as at because before "
    "both but by can could did do does during each even every everyone everything finally first "
    "for from had has have he hello her here hi his how however i if in instead is it its just "
    "later let many maybe meanwhile more most my neither never next no nobody none not nothing now "
    "of oh on once one only or other our people perhaps please she should since so some someone "
    "something sometimes soon still such thank thanks that the their then there therefore these "
    "they this those though thus to today tomorrow two unfortunately was we well were what when "
    "where which while who why with would yes yesterday yet you your"
)

# Even in lower case, these more likely begin a sentence than continue one after a full stop.
LOWER_CASE_OPENERS = words("i we you he she it they there this my our the then")

# A sentence very seldom ends in one of these.
NEVER_LAST = words(
    "a an the my your our their its every and or but nor of to from with into at by for in on as "
    "than that because if when while whose which who is are was were am called named"
)

# At the start of a line, these more likely continue a sentence than begin one.
LINKS = words("and or nor of to from with into than that which whose")

# After a dot, these end a domain or a file's name, or belong to a program.
AFTER_A_DOT = words(
    "com net org edu gov mil int info biz io co us uk ca de eu me ai app dev tv online site shop "
    "store blog news tech cloud live club page link art email media world life space website "
    "doc log zip tar bin bat key ini bak old conf config lock list java class jar pdf html text "
    "img iso deb run socket target local internal test example name value length path "
    "txt exe csv tsv xml json yaml yml htm php asp jsp css sql png jpg gif svg mov wav dll rpm cfg "
    "xls ppt docx rtf tex dat sys tmp bash desktop gnome static "
    "type id data size open close append location title body style index count read write print"
)
# Before a dot, these belong to a program or to a file's name.
BEFORE_A_DOT = words(
    "self os sys console document object array string math file filename index main example foo www"
)

# A quoted question or cry may be followed by a name and one of these, in the same sentence.
SAYING_VERBS = words(
    "said says asked asks cried shouted yelled screamed exclaimed replied answered demanded "
    "whispered muttered called inquired wondered repeated"
)

# Treebanks that split words at hyphens leave these attached.
PREFIXES = words(
    "a e u x agro ante anti arch be bi bio co counter cross cyber de eco ex extra inter intra "
    "macro mega micro mid mini multi neo non over pan para peri post pre pro pseudo quasi re semi "
    "sub super tri ultra un uni vice uh mm"
)
SUFFIXES = words("esque ette fest fold gate itis less most wise")

# Words that are two tokens, each with the length of its first.
FUSED = {"cannot": 3, "gonna": 3, "wanna": 3, "gotta": 3, "lemme": 3, "gimme": 3, "outta": 3}

# Contractions that people type without the apostrophe, each with the clitic that it ends in.
BARE_CONTRACTIONS = {
    clitic_host + clitic.replace("'", ""): clitic
    for clitic, hosts in {
        "n't": "do does did is are was were has have had ca wo could would should ai must need",
        "'s": "that there what he she here where who how it let",
        "'m": "i",
        "'re": "you they",
        "'ve": "i you we they could would should",
        "'ll": "i you they it that",
        "'d": "i you they",
    }.items()
    for clitic_host in hosts.split()
}
# Some of those are also ordinary words. Each is a contraction only before one of these words.
ONLY_BEFORE = {
    "its": words(
        "a an the my your his her our their not been so too just really like about also always "
        "never because going gonna getting got called ok okay me you what how that this"
    ),
    "lets": words("go see do get try say make have be take start talk look keep hope not"),
    "ill": words("be go get have take see try do give make call let send tell just never"),
    "id": words("like love rather say be have never prefer"),
}
# These lists find a clause such as "its very cold today", where "its" has no noun to own.
DEGREE_ADVERBS = words(
    "very pretty quite rather super extremely totally completely absolutely almost nearly still "
    "already kinda probably definitely actually usually only way much"
)
PREDICATES = words(
    "cold hot warm freezing raining snowing pouring sunny windy cloudy rainy dark late early nice "
    "good great fine bad hard easy difficult true false over done broken important possible "
    "impossible necessary funny weird strange sad better worse amazing awesome beautiful boring "
    "interesting expensive cheap safe dangerous ready mine yours ours here there"
)
CLOSING_ADVERBS = words(
    "again today tonight tomorrow now outside inside here there anyway though too already lately"
)
AFTER_PREDICATES = words("to that for in at on if when because but than with outside today again")
BEFORE_CLAUSES = words(
    "and but so because if when though think thought know guess hope sure yes yeah no well"
)
