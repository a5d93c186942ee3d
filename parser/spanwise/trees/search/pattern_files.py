"""Reading a file of patterns, which may have names, comments and several lines each."""

import re
from collections.abc import Iterable, Iterator

from spanwise.errors import SpanwiseError
from spanwise.support.files.reading import PathLike, name_of, read_lines
from spanwise.trees.search.matching import Pattern
from spanwise.trees.search.syntax import PatternError, begins_with_condition

_COMMENT_LINE = re.compile(r"\s*+(?:[%#]|//(?:\s|\w|$))")
# A regex may hold anything, so those are passed over in the search for a comment.
_REGEX_OR_COMMENT = re.compile(
    r"(?P<comment>(?<=\s)(?:%|#(?!\d)|//\s).*)|(?<![\w\\])/(?:\\.|[^/\\])*+/"
)
_NAME = re.compile(r"\s*+(\w[\w./+-]*+(?: \w[\w./+-]*+)*+)(?::(?=\s|$)|\t)")
_ONLY_GOES_ON = re.compile(r"\s*+(?:[|&)\]};{]|=\w)")
_UNFINISHED = re.compile(r"(?:[<>$&|!?@=,.:;]|[<>$][-+#`\d]++|[<>.,]\+[(\[][^()\[\]]*+[)\]])$")
_TSURGEON = re.compile(
    r"\s*+(?:delete|prune|excise|relabel|insert|move|moveprune|replace|adjoin[HF]?|coindex"
    r"|createSubtree|if (?:not )?exists) +(?![<>$.,:!?=&|\s])(?!\[|\(\s*[!?<>$.,])."
)


def read_pattern_file(path: PathLike) -> dict[str, Pattern]:
    """Return a file's patterns by their names. One with no name is called by its own text."""
    file = name_of(path)
    patterns: dict[str, Pattern] = {}
    for first_line, name, text in _entries(read_lines(path), file):
        try:
            pattern = Pattern(text.rstrip())
        except PatternError as error:
            before = text[: error.position]
            line, column = first_line + before.count("\n"), len(before) - before.rfind("\n")
            raise SpanwiseError(f"{file}:{line}:{column}: {error.cause}") from None
        name = name or " ".join(text.split())
        if name in patterns:
            raise SpanwiseError(f"{file}:{first_line}: an earlier pattern is also called {name!r}")
        patterns[name] = pattern
    if not patterns:
        raise SpanwiseError(f"{file}: holds no pattern")
    return patterns


def _entries(lines: Iterable[str], file: str) -> Iterator[tuple[int, str, str]]:
    """Yield each pattern's first line, name and text. The text keeps its lines and columns."""
    first_line, name = 0, ""
    pending: list[str] = []
    depth = 0  # How many of the pending pattern's brackets are open.
    is_whole = True  # Whether that pattern could end here.
    for number, written in enumerate(lines, 1):
        line = "" if _COMMENT_LINE.match(written) else _REGEX_OR_COMMENT.sub(_no_comment, written)
        if is_whole and _TSURGEON.match(line):
            raise SpanwiseError(
                f"{file}:{number}: this is a Tsurgeon script, and spanwise does not change trees; "
                "to search with its pattern, remove the operations"
            )
        named = _NAME.match(line)
        if named and begins_with_condition(line[named.end() :]):  # A tab before a relation.
            named = None
        if line.strip() and (not pending or (is_whole and not _goes_on(line))):
            if pending:
                yield first_line, name, "\n".join(pending)
            first_line, name, pending = number, named[1] if named else "", []
            if named:
                line, is_whole = " " * named.end() + line[named.end() :], False
        if first_line:
            pending.append(line)
        if bare := _REGEX_OR_COMMENT.sub("regex", line).rstrip():
            depth += sum(map(bare.count, "([{")) - sum(map(bare.count, ")]}"))
            is_whole = depth <= 0 and not _UNFINISHED.search(bare[-200:])
    if pending:
        yield first_line, name, "\n".join(pending)


def _no_comment(found: re.Match[str]) -> str:
    return "" if found["comment"] else found[0]


def _goes_on(line: str) -> bool:
    return begins_with_condition(line) or bool(_ONLY_GOES_ON.match(line))
