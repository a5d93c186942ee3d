"""Reading the body of a request as JSON, and saying in one line what is wrong with it."""

import json
from collections import Counter
from collections.abc import Callable, Coroutine, Sequence
from difflib import get_close_matches
from typing import Any

from fastapi import HTTPException, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute

from spanwise.errors import SpanwiseError
from spanwise.server import limits

_JSON_TYPE = (b"content-type", b"application/json")


def json_response(text: str) -> Response:
    """Answer with JSON that is already written."""
    return Response(text, media_type="application/json")


def read_json(text: bytes | str, what: str) -> Any:
    """Read JSON, without the NaN and the halves of characters that Python's reader lets in."""
    try:
        value = json.loads(text, object_pairs_hook=_as_object)
        json.dumps(value, ensure_ascii=False, allow_nan=False).encode()
    except SpanwiseError as error:  # FastAPI would replace the message of any other exception.
        raise HTTPException(400, f"{what}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise HTTPException(400, f"{what} is not JSON: {error}") from None
    return value


def _as_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    limits.check_size(len(pairs), limits.KEYS, "keys in one object", "no route takes so many")
    if len(members := dict(pairs)) < len(pairs):
        ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
        raise SpanwiseError(f"the key {key!r:.60} is given twice")
    return members


class _JsonRequest(Request):
    async def json(self) -> Any:
        return read_json(await self.body(), "the body")


class JsonRoute(APIRoute):
    """A route whose body is JSON, whatever its Content-Type, so that plain `curl -d` works."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        """Wrap FastAPI's handler."""
        handle = super().get_route_handler()

        async def handle_as_json(request: Request) -> Response:
            scope = {**request.scope, "headers": [_JSON_TYPE, *request.scope["headers"]]}
            try:
                return await handle(_JsonRequest(scope, request.receive))
            except RequestValidationError as error:
                raise SpanwiseError(self._explained(error.errors())) from None

        return handle_as_json

    def _explained(self, problems: Sequence[Any]) -> str:
        # A value that may have several types has a problem for each. The deepest says the most.
        first_key = problems[0]["loc"][:3]
        alike = (problem for problem in problems if problem["loc"][:3] == first_key)
        problem = max(alike, key=lambda problem: len(problem["loc"]))
        steps = [str(step) for step in problem["loc"][1:] if not _names_a_type(step)]
        key = ".".join(steps)[:100]
        if problem["type"] == "extra_forbidden":
            assert self.body_field
            known = getattr(self.body_field.field_info.annotation, "model_fields", ())
            close = get_close_matches(key, known, n=1)
            return f"unknown key {key!r}" + (f"; did you mean {close[0]!r}?" if close else "")
        cause = problem["msg"].removeprefix("Input ").removeprefix("Value error, ")
        if not key:
            return cause if problem["type"] == "value_error" else "the body should be a JSON object"
        return f"{key!r}: {'is missing' if problem['type'] == 'missing' else cause}"


def _names_a_type(step: str | int) -> bool:
    return step in ("str", "int", "list[str]", "KnownSentence")
