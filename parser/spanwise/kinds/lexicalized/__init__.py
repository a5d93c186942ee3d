"""The lexicalized PCFG, a head-driven model after model 1 of Collins (1999)."""

from spanwise.parsing.config import Config
from spanwise.parsing.model import Model


def model_class(config: Config) -> type[Model]:
    """Import this kind's class."""
    from spanwise.kinds.lexicalized.model import LexicalizedModel

    return LexicalizedModel
