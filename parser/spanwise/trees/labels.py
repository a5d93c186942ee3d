"""What treebank labels mean."""

import re
from functools import lru_cache

# The labels that treebanks give to the root of a tree.
ROOT_LABELS = frozenset({"", "TOP", "ROOT", "S1", "VROOT"})
# The tag of an empty element, such as a trace.
TRACE_TAG = "-NONE-"

# Either a whole name between hyphens, such as -LRB-, or everything up to the first -, = or ;.
_BASE_LABEL = re.compile(r"-[^-]+-|.(?:-[LR][RSC]B-|[^-=;])*")
_ESCAPED_BRACKET = re.compile(r"-[LR][RSC]B-", re.IGNORECASE)


def is_symbol(word: str) -> bool:
    """Say whether a word has no letter or digit. A bracket that is written as -LRB- has none."""
    return not any(map(str.isalnum, _ESCAPED_BRACKET.sub("", word)))


@lru_cache(maxsize=1 << 14)
def base_label(label: str) -> str:
    """Remove a label's function tags and indices. NP-SBJ-1 becomes NP, but -LRB- stays."""
    base = _BASE_LABEL.match(label)
    if base is None or label.startswith("--"):
        return label
    return base[0]
