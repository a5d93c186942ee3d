"""The public routes that take and give spanwise's own JSON."""

from dataclasses import replace

from fastapi import APIRouter, Response

from spanwise.documents.formats import OutputFormat
from spanwise.measures.rows import ParsedSentence
from spanwise.server import answers, helper_tasks
from spanwise.server.bodies import MeasureBody, ParseBody, SearchBody, TreesBody
from spanwise.server.routing import JsonRoute, json_response
from spanwise.server.service import Service

_JSON = OutputFormat("json")


def public_routes(service: Service) -> APIRouter:
    """Make /parse, /search, /measure and /models."""
    router = APIRouter(route_class=JsonRoute, tags=["spanwise"])

    @router.post("/parse", response_model=list[answers.Sentence])
    async def parse(body: ParseBody) -> Response:
        """Parse text or sentences. Each gets what `spanwise parse --format json` prints for it."""
        model = service.model(body.model)
        query = replace(model.check_query(body.options()), packs_trees=True)
        results = service.parse(model, await body.cut(model, service.helpers), query)
        return json_response(
            f"[{', '.join([_JSON.of_result(result) async for result in results])}]"
        )

    @router.post("/search", response_model=list[answers.Match])
    async def search(body: SearchBody) -> Response:
        """List the nodes that match a Tregex pattern."""
        heads = service.model(body.model).config.heads
        arguments = body.pattern, await trees_of(body), body.function_tags, heads
        return json_response(await service.helpers.run(helper_tasks.search, *arguments))

    @router.post("/measure", response_model=answers.Measures)
    async def measure(body: MeasureBody) -> Response:
        """Measure the syntactic complexity of one document."""
        arguments = body.patterns, await trees_of(body), body.function_tags
        return json_response(await service.helpers.run(helper_tasks.measure, *arguments))

    @router.get("/models")
    async def models() -> list[answers.OfferedModel]:
        """List the models on offer. The first is the default."""
        return [
            answers.OfferedModel(
                name=name,
                kind=model.config.model.kind,
                options=sorted(model.query_options | {"function_tags"})
                if model.gives_function_tags
                else sorted(model.query_options),
            )
            for name, model in service.models.items()
        ]

    async def trees_of(body: TreesBody) -> helper_tasks.Trees:
        model = service.model(body.model)
        if body.trees is not None:
            return body.trees
        query = model.check_query({"function_tags": body.function_tags})
        results = [
            result
            async for result in service.parse(model, await body.cut(model, service.helpers), query)
        ]
        return [
            ParsedSentence.of_result(result, f"sentence {index}")
            for index, result in enumerate(results)
        ]

    return router
