"""The PCFG, whose rule probabilities are counted from a treebank."""

from spanwise.parsing.config import Config
from spanwise.parsing.model import Model


def model_class(config: Config) -> type[Model]:
    """Import this kind's class."""
    from spanwise.kinds.pcfg.model import PcfgModel

    return PcfgModel
