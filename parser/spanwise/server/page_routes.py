"""The page's files, and the routes that only the page calls. These may change in any release."""

import json
import math
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal

from anyio import to_thread
from fastapi import APIRouter, HTTPException, Response
from pydantic import Field

from spanwise.errors import SpanwiseError
from spanwise.languages.language import with_glosses
from spanwise.languages.table import universal_rules_if_any
from spanwise.parsing.model import Model
from spanwise.parsing.query import Query
from spanwise.parsing.results import ContestedMerge, Merge, Result
from spanwise.server import helper_tasks, limits
from spanwise.server.bodies import Body, Items, TextBody, examples
from spanwise.server.routing import JsonRoute, json_response
from spanwise.server.service import Service
from spanwise.text.sentences import split_tokens
from spanwise.trees.function_tags import function_tags_of
from spanwise.trees.labels import base_label
from spanwise.trees.tree import Scored, Tree
from spanwise.trees.universal.graph import Graph

_FOLDER = Path(__file__).with_name("page")
# Windows takes these from its registry, which is often wrong about scripts.
_MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_SHOWN_TREES = 5
_LISTED_TREES = 50  # Most of these differ from a better one only in a tag or a label.
_LEAST_SHOWN_SHARE = 0.01  # Of the best tree's probability. Less likely trees are mostly nonsense.


class PageText(Body):
    """What was typed."""

    model_config = examples({"text": "The dog chased the cat."})

    text: str
    model: str | None = None


class PageGrammar(Body):
    """A grammar, a sentence, and the options of `spanwise.Grammar`."""

    model_config = examples({"grammar": "S -> S S [0.5] | 'a' [0.5]", "sentence": "a a a"})

    grammar: str = Field(max_length=limits.GRAMMAR_CHARACTERS)
    sentence: str
    normalize: bool = False
    optional_parentheses: bool = False
    bare_words: bool = False


class PageTree(Body):
    """A tree, its words as they were typed, and the format to save it in."""

    model_config = examples({"brackets": "(UH Hi)", "tokens": ["Hi"], "format": "svg"})

    brackets: str
    tokens: Items[str]
    function_tags: bool = False
    format: Literal["bracket", "svg", "latex"]


def page_routes(service: Service) -> APIRouter:
    """Make the routes of the page."""
    router = APIRouter(route_class=JsonRoute, tags=["page"])
    # They are read here, so that no request can name any other file.
    files = {file.name: file.read_bytes() for file in _FOLDER.iterdir() if file.is_file()}

    @router.api_route("/", methods=["GET", "HEAD"], include_in_schema=False)
    async def page() -> Response:
        return await static_file("index.html")

    @router.api_route("/static/{name}", methods=["GET", "HEAD"], include_in_schema=False)
    async def static_file(name: str) -> Response:
        if name not in files:
            raise HTTPException(404)
        media_type = _MEDIA_TYPES.get(Path(name).suffix)
        return Response(files[name], headers={"Cache-Control": "no-cache"}, media_type=media_type)

    @router.post("/page/trees", response_model=dict[str, Any])
    async def trees(body: PageText) -> Response:
        """Give each sentence's best trees, with their probabilities and what their labels mean."""
        model = service.model(body.model)
        sentences = await TextBody(text=body.text).cut(model, service.helpers)
        words = sum(len(sentence.tokens) for sentence in sentences)
        limits.check_size(words, limits.SHOWN_WORDS, "words", "use the command for a longer text")
        rich, plain = page_query(model), Query(function_tags=model.gives_function_tags)
        is_short = [len(sentence.tokens) <= limits.COSTLY_SENTENCE_WORDS for sentence in sentences]
        by_number: dict[int, Result] = {}
        for query, takes_short in ((rich, True), (plain, False)):
            chosen = [s for s in sentences if is_short[s.number] == takes_short]
            results = [result async for result in service.parse(model, chosen, query)]
            by_number |= {own.number: result for own, result in zip(chosen, results, strict=True)}
        in_order = await to_thread.run_sync(
            lambda: [_sentence(by_number[number], model) for number in sorted(by_number)]
        )
        return json_response(json.dumps({"sentences": in_order, "glosses": _glosses(model)}))

    @router.post("/page/merges", response_model=dict[str, Any])
    async def merges(body: PageText) -> Response:
        """Give a recursive model's merges for one sentence, each with those that lost to it."""
        model = await service.merging_model(body.model)
        model.check_query({"trace": True})
        (sentence,) = await TextBody(sentences=[body.text]).cut(model, service.helpers)
        limits.check_size(
            len(sentence.tokens), limits.COSTLY_SENTENCE_WORDS, "words", "try a shorter sentence"
        )
        is_greedy = "beam_width" in model.query_options
        query = Query(trace=True, beam_width=1 if is_greedy else None, keeps_rivals=is_greedy)
        (result,) = [result async for result in service.parse(model, [sentence], query)]
        if not result.merges:
            raise SpanwiseError(f"this sentence has no merges: {result.status}")
        weight = model.config.recursive.grammar_weight

        def described(merge: Merge) -> dict[str, Any]:
            record = merge._asdict() | {"score": merge.neural + weight * merge.log_p}
            if isinstance(merge, ContestedMerge):
                record["rivals"] = list(map(described, merge.rivals))
            return record

        steps = list(map(described, result.merges))
        answer = {"tokens": result.tokens, "merges": steps, "is_greedy": is_greedy}
        return json_response(json.dumps(answer | {"grammar_weight": weight}))

    @router.post("/page/table", response_model=dict[str, Any])
    async def table(body: PageGrammar) -> Response:
        """Fill the CKY table of a written grammar."""
        reading = body.normalize, body.optional_parentheses, body.bare_words
        arguments = body.grammar, split_tokens(body.sentence), *reading
        return json_response(await service.helpers.run(helper_tasks.fill_table, *arguments))

    @router.post("/page/export")
    async def export(body: PageTree) -> str:
        """Write a tree as brackets, SVG or LaTeX."""
        arguments = body.brackets, body.tokens, body.function_tags, body.format
        return await service.helpers.run(helper_tasks.export, *arguments)

    return router


def page_query(model: Model) -> Query:
    """Ask for all that the page can show and that a model can give."""
    wanted = {"k_best": _LISTED_TREES, "marginals": True, "probabilities": True}
    options = {key: value for key, value in wanted.items() if key in model.query_options}
    return model.check_query(options | {"function_tags": model.gives_function_tags})


def _choices(result: Result) -> list[Scored]:
    """Return the best tree of each of the likeliest bracketings."""
    best, *others = result.k_best or [Scored(result.tree, result.score)]
    floor = (
        -math.inf if result.log_probability is None else best.score + math.log(_LEAST_SHOWN_SHARE)
    )
    by_brackets: dict[frozenset[tuple[int, int]], Scored] = {}
    for scored in [best, *(other for other in others if other.score >= floor)]:
        brackets = frozenset(
            (start, end) for _, start, end in scored.tree.spans() if end > start + 1
        )
        by_brackets.setdefault(brackets, scored)
    return list(by_brackets.values())[:_SHOWN_TREES]


def _sentence(result: Result, model: Model) -> dict[str, Any]:
    rules = universal_rules_if_any(model.language_name)
    total = result.log_probability if result.k_best else None
    trees = [
        {
            "brackets": str(tree),
            "nodes": _nodes(tree, result),
            "words": _words(rules.to_graph(tree)) if rules else None,
            "score": score if math.isfinite(score) else None,
            "probability": None if total is None else min(math.exp(score - total), 1),
        }
        for tree, score in _choices(result)
    ]
    offsets = result.offsets or []
    has_space = [start > end for (_, end), (start, _) in pairwise(offsets)]
    return {
        "tokens": result.tokens,
        "has_space_before": [False, *has_space],
        "status": result.status,
        "trees": trees,
    }


def _words(graph: Graph) -> list[dict[str, Any]]:
    words = (graph.word(position, None) for position in range(len(graph.forms)))
    keys = ("lemma", "upos", "head", "relation", "enhanced")
    return [{key: getattr(word, key) for key in keys} for word in words]


def _nodes(tree: Tree, result: Result) -> list[dict[str, Any]]:
    """List a tree's nodes in preorder, each with its parent. Nested JSON has a limit on depth."""
    nodes: list[dict[str, Any]] = []
    pending: list[tuple[dict[str, Any], int | None]] = [(tree.to_dict(), None)]
    while pending:
        node, parent = pending.pop()
        label, start, end = node["label"], node["start"], node["end"]
        is_tag = "word" in node
        probability = None
        if result.span_marginals and result.tag_marginals:
            spans = result.span_marginals
            of_phrase = spans.get((label, start, end)) or spans.get((base_label(label), start, end))
            probability = min(
                (result.tag_marginals[start].get(label) if is_tag else of_phrase) or 0, 1
            )
        pending += [(child, len(nodes)) for child in reversed(node.get("children", ()))]
        nodes.append(
            {
                "label": label,
                "category": label if is_tag else base_label(label),
                "roles": () if is_tag else function_tags_of(label),
                "start": start,
                "end": end,
                "is_tag": is_tag,
                "parent": parent,
                "probability": probability,
            }
        )
    return nodes


def _glosses(model: Model) -> dict[str, dict[str, str]]:
    glosses = model.language.glosses
    tables = zip(
        ("phrases", "tags", "roles"), glosses, glosses.if_they_fit(model.known_tags), strict=True
    )
    return {key: with_glosses(names, shown) for key, names, shown in tables}
