"""Telling a contraction that lacks its apostrophe from the ordinary word with that spelling."""

from itertools import dropwhile

from spanwise.languages.english.tokenizing import word_lists

_LONGEST_PREDICATE = 8  # In tokens, with its adverbs and what ends it.


def is_ordinary_word(tokens: list[str], index: int) -> bool:
    """Tell the "its" of "its tail" and of "its in-house staff" from that of "its a dog"."""
    word = tokens[index].lower()
    needed = word_lists.ONLY_BEFORE.get(word)
    if needed is None:
        return False
    following = tokens[index + 1 : index + 1 + _LONGEST_PREDICATE]
    if not following or following[1:2] == ["-"]:
        return True
    if following[0] in needed:
        return False
    before = tokens[index - 1].lower() if index else ""
    opens_clause = not before.isalnum() or before in word_lists.BEFORE_CLAUSES
    return not (word == "its" and opens_clause and _is_predicate(following, not before))


def _is_predicate(words: list[str], opens_sentence: bool) -> bool:
    """Say whether some words begin with a predicate, such as "very cold" or "raining again"."""
    has_degree = words[0] in word_lists.DEGREE_ADVERBS
    head, *rest = list(dropwhile(word_lists.DEGREE_ADVERBS.__contains__, words)) or [""]
    after_adverbs = list(dropwhile(word_lists.CLOSING_ADVERBS.__contains__, rest))
    ends_sentence = not after_adverbs or not after_adverbs[0].strip(".!?")
    if head in word_lists.PREDICATES:
        return ends_sentence or rest[0] in word_lists.AFTER_PREDICATES or after_adverbs[0] == ","
    # Any other word could be a noun, unless that would leave the sentence with no verb.
    is_likely = has_degree or head.endswith("ing") or rest != after_adverbs
    return opens_sentence and head.isalpha() and is_likely and ends_sentence
