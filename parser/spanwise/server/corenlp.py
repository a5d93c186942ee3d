"""`POST /`, which speaks the part of CoreNLP's JSON protocol that tokenizes, tags and parses."""

import json
import logging
import re
from collections.abc import Iterator, Mapping
from email.message import Message
from encodings import aliases, normalize_encoding
from itertools import accumulate
from typing import Annotated, Any, NamedTuple

from fastapi import APIRouter, Query, Request, Response

from spanwise.errors import SpanwiseError
from spanwise.parsing import query
from spanwise.server.limits import RefusalError
from spanwise.server.routing import json_response, read_json
from spanwise.server.service import Service, cut_sentences
from spanwise.text.prose import split_prose
from spanwise.text.sentences import Tokenized, cut_at_blanks
from spanwise.text.tokenizer import Tokenizer
from spanwise.trees.search.labels import TREGEX_ROOT
from spanwise.trees.tree import Tree

log = logging.getLogger(__name__)

_ANNOTATORS = ("tokenize", "ssplit", "pos", "parse")
_ALWAYS_LISTED = "lemma"  # NLTK asks for it with every parse, and never reads it.
_FLAGS = ("tokenize.whitespace", "ssplit.eolonly", "ssplit.isOneSentence")
_OTHER_PROPERTIES = ("annotators", "outputFormat", "parse.model")
_WITHOUT_EFFECT = ("ner.useSUTime", "timeout")
_SENTENCE_ENDS = frozenset({".", "?", "!"})
_LINE = re.compile(r"[^\n]+")
_CHARSETS = {*aliases.aliases, *aliases.aliases.values()}
_TEXT_BODY = {
    "requestBody": {
        "content": {"text/plain": {"schema": {"type": "string", "examples": ["She left."]}}}
    }
}


class _Properties(NamedTuple):
    annotators: set[str]
    model: str | None
    # These three are the values of `_FLAGS`.
    cuts_at_blanks: bool
    has_a_sentence_a_line: bool
    is_one_sentence: bool


def corenlp_routes(service: Service) -> APIRouter:
    """Make the route that CoreNLP's clients call."""
    router = APIRouter(tags=["CoreNLP"])
    described = Query(
        description=f"A JSON object with any of {', '.join([*_OTHER_PROPERTIES, *_FLAGS])}.",
        examples=['{"annotators": "tokenize,ssplit,pos,parse"}'],
    )

    @router.post("/", openapi_extra=_TEXT_BODY, response_model=dict[str, list[dict[str, Any]]])
    async def annotate(request: Request, properties: Annotated[str, described] = "{}") -> Response:
        """Tokenize, tag or parse the text of the body, as a CoreNLP server would."""
        given = read_json(properties, "'properties'")
        if not isinstance(given, dict):
            raise SpanwiseError("'properties' should be a JSON object")
        # CoreNLP also takes each property as a parameter of its own.
        loose = {key: value for key, value in request.query_params.items() if key != "properties"}
        wanted = _read_properties(loose | given)
        model = service.model(wanted.model)
        text = _decoded(await request.body(), request.headers.get("content-type", ""))
        sentences = await cut_sentences(len(text), lambda: _cut(text, wanted, model.tokenizer))
        trees: list[Tree | None] = [None] * len(sentences)
        if wanted.annotators & {"pos", "parse"}:
            parsed = service.parse(model, sentences, query.Query())
            trees = [result.tree async for result in parsed]
        sources = [sentence.source for sentence in sentences if sentence.source]
        records = _records(text, sources, trees, "parse" in wanted.annotators)
        return json_response(json.dumps({"sentences": records}, ensure_ascii=False))

    return router


def _read_properties(given: Mapping[str, Any]) -> _Properties:
    listed = str(given.get("annotators", ",".join(_ANNOTATORS)))
    annotators = set(listed.replace(",", " ").split())
    if lacking := sorted(annotators - {*_ANNOTATORS, _ALWAYS_LISTED}):
        offered = ", ".join(_ANNOTATORS)
        raise SpanwiseError(
            f"spanwise has no annotator {', '.join(lacking):.200}; it has {offered}"
        )
    if _ALWAYS_LISTED in annotators:
        log.warning("spanwise has no annotator %s, so the tokens have none", _ALWAYS_LISTED)
    known = [*_OTHER_PROPERTIES, *_FLAGS]
    if unknown := sorted(given.keys() - {*known, *_WITHOUT_EFFECT}):
        raise SpanwiseError(
            f"spanwise has no property {unknown[0]!r:.60}; it has {', '.join(known)}"
        )
    if str(given.get("outputFormat", "json")).lower() != "json":
        raise SpanwiseError(f"the only outputFormat is json, not {given['outputFormat']!r:.60}")

    def flag(name: str) -> bool:
        value = str(given.get(name, False)).lower()
        if value not in ("true", "false"):
            raise SpanwiseError(f"{name} should be true or false, not {given[name]!r:.60}")
        return value == "true"

    model = str(given["parse.model"]) if "parse.model" in given else None
    return _Properties(annotators, model, *map(flag, _FLAGS))


def _decoded(body: bytes, content_type: str) -> str:
    header = Message()
    header["content-type"] = content_type
    charset = header.get_content_charset() or "utf-8"
    try:
        if normalize_encoding(charset) not in _CHARSETS:  # Python also has codecs for other jobs.
            raise LookupError
        text = body.decode(charset)
        text.encode()  # UTF-7 can hold half of a character.
    except LookupError:
        raise RefusalError(415, f"unknown charset {charset!r:.60}") from None
    except UnicodeError as error:
        advice = "name its charset in Content-Type"
        raise RefusalError(400, f"the body is not {charset}: {error}; {advice}") from None
    return text.removeprefix("\ufeff")


def _cut(text: str, wanted: _Properties, tokenizer: Tokenizer) -> Iterator[Tokenized]:
    """Cut text into sentences. As in CoreNLP, a blank line is none."""

    def cut_one(piece: str, origin: int) -> Tokenized:
        if not wanted.cuts_at_blanks:
            return tokenizer.tokenize(piece, origin)
        return tokenizer.already_cut(piece, cut_at_blanks(piece).offsets, origin)

    if wanted.is_one_sentence:
        yield cut_one(text, 0)
    elif wanted.has_a_sentence_a_line:
        lines = (cut_one(line[0], line.start()) for line in _LINE.finditer(text))
        yield from (sentence for sentence in lines if sentence.tokens)
    elif wanted.cuts_at_blanks:
        spans = cut_at_blanks(text).offsets
        first = 0
        for last, (start, end) in enumerate(spans):
            if text[start:end] in _SENTENCE_ENDS or last == len(spans) - 1:
                yield tokenizer.already_cut(text, spans[first : last + 1])
                first = last + 1
    else:
        yield from split_prose(text.splitlines(keepends=True), tokenizer)


def _records(
    text: str, sentences: list[Tokenized], trees: list[Tree | None], has_parses: bool
) -> list[dict[str, Any]]:
    # Java counts a character beyond the first 65,536 as two.
    java_offsets = [0, *accumulate(1 + (character > "\uffff") for character in text)]
    spans = [span for sentence in sentences for span in sentence.offsets]
    ends, starts = [0, *(end for _, end in spans)], [*(start for start, _ in spans), len(text)]
    gaps = [text[end:start] for end, start in zip(ends, starts, strict=True)]
    records = []
    done = 0
    for index, (sentence, tree) in enumerate(zip(sentences, trees, strict=True)):
        tokens: list[dict[str, Any]] = [
            {
                "index": position + 1,
                "word": word,
                "originalText": word,
                "characterOffsetBegin": java_offsets[start],
                "characterOffsetEnd": java_offsets[end],
                "codepointOffsetBegin": start,
                "codepointOffsetEnd": end,
                "before": gaps[done + position],
                "after": gaps[done + position + 1],
            }
            for position, (word, (start, end)) in enumerate(
                zip(sentence.tokens, sentence.offsets, strict=True)
            )
        ]
        done += len(tokens)
        record: dict[str, Any] = {"index": index, "tokens": tokens}
        if tree is not None:
            for token, tag in zip(tokens, tree.tags(), strict=True):
                token["pos"] = tag
            if has_parses:
                # NLTK would read a word's last backslash as escaping the bracket after it.
                record["parse"] = str(Tree(TREGEX_ROOT, tree.children)).replace("\\)", "\\ )")
        records.append(record)
    return records
