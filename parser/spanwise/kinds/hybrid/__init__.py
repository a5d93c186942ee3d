"""The hybrid model, which adds a span network's scores to those of a PCFG."""

from spanwise.parsing.config import Config
from spanwise.parsing.model import Model


def model_class(config: Config) -> type[Model]:
    """Import this kind's class."""
    from spanwise.kinds.hybrid.model import HybridModel

    return HybridModel
