"""Deciding whether a label or a word fits a description, such as NN|NNS, @NP or /^VB/."""

import re
from typing import Any

from spanwise.errors import SpanwiseError
from spanwise.trees.labels import base_label
from spanwise.trees.search.java_regex import SECONDS_FOR_A_LABEL
from spanwise.trees.tree import BLANKS, escape

TREGEX_ROOT = "ROOT"

_MOST_REMEMBERED_LABELS = 1 << 16  # Words count as labels, so a corpus has no end of them.
_BEFORE_ANNOTATION = re.compile(r".?[^|#^~_\[]*", re.DOTALL)  # `base_label` cuts at - and =.
_NO_BREAK_SPACES = str.maketrans(dict.fromkeys(BLANKS, "\u00a0"))
_NAMES_A_BRACKET = re.compile(r"[LR]RB|B\\?-")
_SLASH_OR_STAR = re.compile(r"([/*])")


def unescaped(word: str) -> str:
    """Spell a word of a treebank as people type it, which is how Tregex reads it."""
    return word.replace("-LRB-", "(").replace("-RRB-", ")").replace(r"\/", "/").replace(r"\*", "*")


def basic_category(label: str) -> str:
    """Cut a label as Tregex's @ does, so that NP-SBJ, NP^S and NP|ADVP are all NP."""
    cut = _BEFORE_ANNOTATION.match(base_label(label))
    assert cut
    return cut[0]


class LabelTest(dict[str, bool]):
    """Maps each label to whether it fits a description. Each answer is worked out only once.

    A test with neither `labels` nor a `regex` takes any label.
    """

    def __init__(
        self,
        is_negated: bool = False,
        uses_base: bool = False,
        labels: tuple[str, ...] = (),
        regex: Any = None,
    ) -> None:
        self.is_negated = is_negated
        self.uses_base = uses_base
        self.labels = labels
        self.regex = regex
        source = regex.pattern if regex else "|".join(labels)
        self.names_root = TREGEX_ROOT in (source if regex else labels)
        self._names_brackets = bool(_NAMES_A_BRACKET.search(source))
        self._names_backslash = ("\\\\" if regex else "\\") in source

    def spellings(self, label: str) -> list[str]:
        """List the forms in which a label is compared.

        A pattern that names one of a treebank's escapes, such as -LRB-, also gets a form with them.
        """
        forms = [basic_category(label), base_label(label)] if self.uses_base else [label]
        if self._names_brackets:
            forms += [escape(form) for form in forms]
        if self._names_backslash:
            forms += [_SLASH_OR_STAR.sub(r"\\\1", form) for form in forms]
        return [form.translate(_NO_BREAK_SPACES) for form in forms]

    def find(self, label: str) -> Any:
        """Return something true if a label fits, leaving any ! aside. A regex gives its match."""
        if not self.regex:
            return not self.labels or any(form in self.labels for form in self.spellings(label))
        try:
            for form in self.spellings(label):
                if found := self.regex.search(form, timeout=SECONDS_FOR_A_LABEL):
                    return found
        except (TimeoutError, MemoryError):
            raise SpanwiseError(
                f"the regex /{self.regex.pattern}/ takes over {SECONDS_FOR_A_LABEL:g} s on "
                f"{label!r:.60}; it may have repeats that can match the same text in many ways"
            ) from None
        return None

    def __missing__(self, label: str) -> bool:
        if len(self) > _MOST_REMEMBERED_LABELS:
            self.clear()
        fits = self[label] = bool(self.find(label)) != self.is_negated
        return fits
