"""Reading the properties of a request, which say what a client of CoreNLP wants."""

import ast
from collections.abc import Mapping
from typing import Any, NamedTuple

from fastapi import HTTPException

from spanwise.errors import SpanwiseError
from spanwise.server.routing import read_json

_DEFAULT_ANNOTATORS = ("tokenize", "ssplit", "pos", "parse")
_ANNOTATORS = (*_DEFAULT_ANNOTATORS, "lemma", "depparse")
_SWITCH = ("false", "true")
# The values that each of these may have. The first is the default.
_CHOICES = {
    "inputFormat": ("text",),
    "outputFormat": ("json",),
    "tokenize.whitespace": _SWITCH,
    "ssplit.eolonly": _SWITCH,
    "ssplit.isOneSentence": _SWITCH,
    "ssplit.newlineIsSentenceBreak": ("two", "always", "never"),
}
_LANGUAGE_KEYS = ("pipelineLanguage", "tokenize.language")
KNOWN = ("annotators", "parse.model", *_LANGUAGE_KEYS, *_CHOICES)
_WITHOUT_EFFECT = (
    *("ner.useSUTime", "prettyPrint", "resetDefault", "serializer"),
    *("threads", "timeout", "tokenize.codepoint"),
)


class Properties(NamedTuple):
    """What a request asks for."""

    annotators: set[str]
    model: str | None
    languages: set[str]  # Any that it names, in lower case.
    cuts_at_blanks: bool
    has_a_sentence_a_line: bool
    is_one_sentence: bool
    line_breaks: str  # Which of them end a sentence: "two" in a row, "always" or "never".


def read_properties(parameters: Mapping[str, str]) -> Properties:
    """Read a URL's parameters. CoreNLP takes a property there, or inside `properties`."""
    loose = dict(parameters)
    inside = _as_object(loose.pop("properties", "") or "{}")
    given = loose | inside
    listed = given.get("annotators", _DEFAULT_ANNOTATORS)
    names = " ".join(map(str, listed)) if isinstance(listed, list | tuple) else str(listed)
    annotators = set(names.replace(",", " ").split())
    if lacking := sorted(annotators.difference(_ANNOTATORS)):
        offered = ", ".join(_ANNOTATORS)
        raise SpanwiseError(
            f"spanwise has no annotator {', '.join(lacking):.200}; it has {offered}"
        )
    if unknown := sorted(given.keys() - {*KNOWN, *_WITHOUT_EFFECT}):
        raise SpanwiseError(
            f"spanwise has no property {unknown[0]!r:.60}; it has {', '.join(KNOWN)}"
        )
    chosen = {key: str(given.get(key, values[0])).lower() for key, values in _CHOICES.items()}
    for key, values in _CHOICES.items():
        if chosen[key] not in values:
            advice = '; in stanza, give output_format="json"' if key == "outputFormat" else ""
            allowed = " or ".join(reversed(values))
            raise SpanwiseError(f"{key} should be {allowed}, not {given[key]!r:.60}{advice}")
    languages = {str(given[key]).lower() for key in _LANGUAGE_KEYS if key in given}
    return Properties(
        annotators,
        model=str(given["parse.model"]) if "parse.model" in given else None,
        languages=languages - {"whitespace"},
        cuts_at_blanks=chosen["tokenize.whitespace"] == "true" or "whitespace" in languages,
        has_a_sentence_a_line=chosen["ssplit.eolonly"] == "true",
        is_one_sentence=chosen["ssplit.isOneSentence"] == "true",
        line_breaks=chosen["ssplit.newlineIsSentenceBreak"],
    )


def _as_object(text: str) -> dict[str, Any]:
    """Read JSON, or else the text of a Python dict, which is what most clients send."""
    try:
        given = read_json(text, "'properties'")
    except HTTPException as not_json:
        try:
            given = ast.literal_eval(text.strip()) if "'" in text else None
        except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
            given = None
        if given is None:
            raise not_json from None
    if not isinstance(given, dict):
        raise SpanwiseError("'properties' should be a JSON object")
    return {str(key): value for key, value in given.items()}
