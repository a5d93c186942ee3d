"""The routes that CoreNLP's clients call."""

import json
import logging
from typing import Annotated, Any

from anyio import to_thread
from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import PlainTextResponse

from spanwise.errors import SpanwiseError
from spanwise.languages.language import UniversalRules
from spanwise.languages.table import universal_rules, universal_rules_if_any
from spanwise.parsing import query
from spanwise.parsing.model import Model
from spanwise.server import helper_tasks, limits
from spanwise.server.corenlp.properties import KNOWN, Properties, read_properties
from spanwise.server.corenlp.records import add_graph, add_tree, records_of
from spanwise.server.corenlp.text import cut, decoded
from spanwise.server.limits import RefusalError
from spanwise.server.routing import json_response
from spanwise.server.service import Service, cut_sentences
from spanwise.text.sentences import CheckedSentence
from spanwise.trees.function_tags import without_function_tags

log = logging.getLogger(__name__)

_ENGLISH = {"en", "english"}
_ANSWER_OF_PROBE = {"/ping": "pong\n", "/live": "live\n", "/ready": "ready\n"}
_TAKES_TEXT: dict[str, Any] = {
    "response_model": dict[str, list[dict[str, Any]]],
    "openapi_extra": {
        "requestBody": {
            "content": {"text/plain": {"schema": {"type": "string", "examples": ["She left."]}}}
        }
    },
}
_Properties = Annotated[
    str,
    Query(
        description=f"A JSON object with any of {', '.join(KNOWN)}.",
        examples=['{"annotators": "tokenize,ssplit,pos,parse"}'],
    ),
]
_Pattern = Annotated[str, Query(description="A Tregex pattern.", examples=["VP"])]


def corenlp_routes(service: Service) -> APIRouter:
    """Make `POST /`, /tregex, and the routes that say whether the server is up."""
    router = APIRouter(tags=["CoreNLP"])

    async def read(
        request: Request, wanted: Properties
    ) -> tuple[Model, list[CheckedSentence], list[dict[str, Any]]]:
        """Return the model, the sentences of the body, and a record of each."""
        model = service.model(wanted.model)
        if model.language_name == "english" and (others := wanted.languages - _ENGLISH):
            raise SpanwiseError(f"this server's model is for English, not {min(others)!r:.60}")
        text = decoded(await request.body(), request.headers.get("content-type", ""))
        sentences = await cut_sentences(len(text), lambda: cut(text, wanted, model.tokenizer))
        return model, sentences, records_of(text, [own.source for own in sentences if own.source])

    @router.post("/", **_TAKES_TEXT)
    async def annotate(request: Request, properties: _Properties = "{}") -> Response:
        """Tokenize, tag or parse the text of the body, as a CoreNLP server would."""
        wanted = read_properties(request.query_params)
        model, sentences, records = await read(request, wanted)
        rules = _rules_for(model, wanted.annotators)
        if wanted.annotators - {"tokenize", "ssplit"}:
            takes_roles = "depparse" in wanted.annotators and bool(model.known_function_tags)
            parsed = service.parse(model, sentences, query.Query(function_tags=takes_roles))
            trees = [result.tree async for result in parsed]

            def add_all() -> None:
                for record, tree in zip(records, trees, strict=True):
                    shown = without_function_tags(tree) if takes_roles else tree
                    add_tree(record, shown, "parse" in wanted.annotators)
                    if rules:
                        add_graph(record, rules.to_graph(tree), "depparse" in wanted.annotators)

            await to_thread.run_sync(add_all)
        return json_response(json.dumps({"sentences": records}, ensure_ascii=False))

    @router.post("/tregex", **_TAKES_TEXT)
    @router.get("/tregex", include_in_schema=False)  # pycorenlp sends a body with GET.
    async def tregex(
        request: Request, pattern: _Pattern = "", properties: _Properties = "{}"
    ) -> Response:
        """Parse the text of the body, and list the matches of a pattern in each sentence."""
        limits.check_size(len(pattern), limits.PATTERN_CHARACTERS, "characters in the pattern")
        if not pattern:
            raise SpanwiseError("the parameter 'pattern' is missing")
        given = request.query_params.items()
        wanted = read_properties({k: v for k, v in given if k not in ("pattern", "filter")})
        model, sentences, records = await read(request, wanted)
        trees = [result.tree async for result in service.parse(model, sentences, query.Query())]
        arguments = pattern, trees, records, model.config.heads
        return json_response(await service.helpers.run(helper_tasks.tregex, *arguments))

    async def probe(request: Request) -> PlainTextResponse:
        """Answer at once. The server listens only when its models are ready."""
        return PlainTextResponse(_ANSWER_OF_PROBE[request.url.path])

    async def lacking(request: Request) -> None:
        raise RefusalError(404, f"spanwise has no {request.url.path}; of CoreNLP's, it has /tregex")

    for path in _ANSWER_OF_PROBE:
        router.get(path, name=path[1:], response_class=PlainTextResponse)(probe)
        router.api_route(path, methods=["HEAD", "POST"], include_in_schema=False)(probe)
    for path in ("/tokensregex", "/semgrex", "/scenegraph", "/shutdown"):
        router.api_route(path, methods=["GET", "POST"], include_in_schema=False)(lacking)
    return router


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
