"""`POST /`, which speaks the part of CoreNLP's JSON protocol that tokenizes, tags and parses."""

import json
import logging
import re
from collections.abc import Iterable, Iterator, Mapping
from email.message import Message
from encodings import aliases, normalize_encoding
from itertools import accumulate
from typing import Annotated, Any, NamedTuple

from anyio import to_thread
from fastapi import APIRouter, Query, Request, Response

from spanwise.errors import SpanwiseError
from spanwise.languages.language import UniversalRules
from spanwise.languages.table import universal_rules, universal_rules_if_any
from spanwise.parsing import query
from spanwise.parsing.model import Model
from spanwise.server.limits import RefusalError
from spanwise.server.routing import json_response, read_json
from spanwise.server.service import Service, cut_sentences
from spanwise.text.prose import split_prose
from spanwise.text.sentences import Tokenized, cut_at_blanks
from spanwise.text.tokenizer import Tokenizer
from spanwise.trees.function_tags import without_function_tags
from spanwise.trees.search.labels import TREGEX_ROOT
from spanwise.trees.tree import Tree
from spanwise.trees.universal.graph import NO_HEAD, Arc, Graph

log = logging.getLogger(__name__)

_DEFAULT_ANNOTATORS = ("tokenize", "ssplit", "pos", "parse")
_ANNOTATORS = (*_DEFAULT_ANNOTATORS, "lemma", "depparse")
_ENHANCED_KEYS = ("enhancedDependencies", "enhancedPlusPlusDependencies")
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
        rules = _rules_for(model, wanted.annotators)
        records = _records(text, [sentence.source for sentence in sentences if sentence.source])
        if wanted.annotators - {"tokenize", "ssplit"}:
            takes_roles = "depparse" in wanted.annotators and bool(model.known_function_tags)
            parsed = service.parse(model, sentences, query.Query(function_tags=takes_roles))
            trees = [result.tree async for result in parsed]

            def add_all() -> None:
                for record, tree in zip(records, trees, strict=True):
                    shown = without_function_tags(tree) if takes_roles else tree
                    _add_tree(record, shown, "parse" in wanted.annotators)
                    if rules:
                        _add_graph(record, rules.to_graph(tree), "depparse" in wanted.annotators)

            await to_thread.run_sync(add_all)
        return json_response(json.dumps({"sentences": records}, ensure_ascii=False))

    return router


def _read_properties(given: Mapping[str, Any]) -> _Properties:
    listed = str(given.get("annotators", ",".join(_DEFAULT_ANNOTATORS)))
    annotators = set(listed.replace(",", " ").split())
    if lacking := sorted(annotators.difference(_ANNOTATORS)):
        offered = ", ".join(_ANNOTATORS)
        raise SpanwiseError(
            f"spanwise has no annotator {', '.join(lacking):.200}; it has {offered}"
        )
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


def _rules_for(model: Model, annotators: set[str]) -> UniversalRules | None:
    """Return the rules for lemmas and dependencies, if they are wanted."""
    if "depparse" in annotators:
        return universal_rules(model.language_name)
    if "lemma" not in annotators:
        return None
    rules = universal_rules_if_any(model.language_name)
    if rules is None:  # NLTK asks for lemmas with every parse, so this is no error.
        log.warning("only an English model has the annotator lemma, so the tokens have none")
    return rules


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


def _records(text: str, sentences: list[Tokenized]) -> list[dict[str, Any]]:
    # Java counts a character beyond the first 65,536 as two.
    java_offsets = [0, *accumulate(1 + (character > "\uffff") for character in text)]
    spans = [span for sentence in sentences for span in sentence.offsets]
    ends, starts = [0, *(end for _, end in spans)], [*(start for start, _ in spans), len(text)]
    gaps = [text[end:start] for end, start in zip(ends, starts, strict=True)]
    records = []
    done = 0
    for index, sentence in enumerate(sentences):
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
        records.append({"index": index, "tokens": tokens})
    return records


def _add_tree(record: dict[str, Any], tree: Tree, has_parse: bool) -> None:
    for token, tag in zip(record["tokens"], tree.tags(), strict=True):
        token["pos"] = tag
    if has_parse:
        # NLTK would read a word's last backslash as escaping the bracket after it.
        record["parse"] = str(Tree(TREGEX_ROOT, tree.children)).replace("\\)", "\\ )")


def _add_graph(record: dict[str, Any], graph: Graph, has_dependencies: bool) -> None:
    def described(arcs: Iterable[tuple[int, Arc]]) -> list[dict[str, Any]]:
        return [
            {
                "dep": TREGEX_ROOT if head == NO_HEAD else relation,
                "governor": head + 1,
                "governorGloss": TREGEX_ROOT if head == NO_HEAD else graph.forms[head],
                "dependent": word + 1,
                "dependentGloss": graph.forms[word],
            }
            # CoreNLP lists the root first.
            for word, (head, relation) in sorted(arcs, key=lambda arc: arc[1][0] != NO_HEAD)
        ]

    for token, lemma in zip(record["tokens"], graph.lemmas, strict=True):
        token["lemma"] = lemma
    if has_dependencies:
        basic = enumerate(zip(graph.heads, graph.relations, strict=True))
        enhanced = ((word, arc) for word in range(len(graph.forms)) for arc in graph.arcs(word))
        record["basicDependencies"] = described(basic)
        record |= dict.fromkeys(_ENHANCED_KEYS, described(enhanced))
