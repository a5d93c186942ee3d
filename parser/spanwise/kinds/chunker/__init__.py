"""The CRF chunker, which finds flat phrases."""

from spanwise.parsing.config import Config
from spanwise.parsing.model import Model


def model_class(config: Config) -> type[Model]:
    """Import this kind's class."""
    from spanwise.kinds.chunker.model import ChunkerModel

    return ChunkerModel
