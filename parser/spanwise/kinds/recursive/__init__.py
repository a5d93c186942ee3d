"""The recursive network, which builds a vector for each phrase from those of its children."""

from spanwise.parsing.config import Config
from spanwise.parsing.model import Model


def model_class(config: Config) -> type[Model]:
    """Import the class of the decoder that the config names."""
    if config.recursive.decoder == "greedy":
        from spanwise.kinds.recursive.greedy.model import GreedyModel

        return GreedyModel
    from spanwise.kinds.recursive.rerank.model import RerankModel

    return RerankModel
