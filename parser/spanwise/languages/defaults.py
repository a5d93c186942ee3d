"""What is assumed of trees that come with no model: that they have the Penn Treebank's labels."""

from spanwise.languages.english.labels import (
    COLLINS,
    PENN_HEADS,
    PUNCTUATION_TAGS,
    UNSCORED_IN_INDUCTION,
)

DEFAULT_HEADS = PENN_HEADS
DEFAULT_PUNCTUATION = PUNCTUATION_TAGS
DEFAULT_SCORING = COLLINS
DEFAULT_UNSCORED_IN_INDUCTION = UNSCORED_IN_INDUCTION
