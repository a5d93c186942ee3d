"""The batched chart engine. It works on scores and numbered symbols, never on words or files."""

from spanwise.support.lazy import lazy_names

TYPE_CHECKING = False  # Importing `typing` would delay the command's handling of Ctrl-C.
if TYPE_CHECKING:
    from spanwise.chart.distributions.grammar_crf import GrammarCRF
    from spanwise.chart.distributions.rule_counts import RuleCounts
    from spanwise.chart.distributions.tree_crf import TreeCRF
    from spanwise.chart.functions import best_trees, log_partition
    from spanwise.chart.rules import Rules

__all__ = ["GrammarCRF", "RuleCounts", "Rules", "TreeCRF", "best_trees", "log_partition"]

__getattr__ = lazy_names(
    __name__,
    GrammarCRF="distributions.grammar_crf",
    RuleCounts="distributions.rule_counts",
    Rules="rules",
    TreeCRF="distributions.tree_crf",
    best_trees="functions",
    log_partition="functions",
)
