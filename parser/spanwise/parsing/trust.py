"""Refusing a model file that names code, unless the user trusts it.

Such a file holds only names and weights. But importing a module runs it, and so does building one
of its classes with options from the file.
"""

from collections.abc import Iterable

from spanwise.errors import SpanwiseError


def refuse_code(model: str, modules: Iterable[str]) -> None:
    """Raise an error that lists a model's `modules`, if it has any."""
    if names := list(dict.fromkeys(modules)):
        raise SpanwiseError(
            f"{model}: this model runs code from outside spanwise: {', '.join(names)}; "
            "if you trust that code and this file, add --trust-code, or trust_code=True in Python"
        )
