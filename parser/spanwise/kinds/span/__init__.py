"""The span model, in which a network scores each labeled span and each tag."""

from spanwise.parsing.config import Config
from spanwise.parsing.model import Model


def model_class(config: Config) -> type[Model]:
    """Import this kind's class."""
    from spanwise.kinds.span.model import SpanModel

    return SpanModel
