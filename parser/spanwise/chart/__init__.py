"""The batched chart engine. It works on scores and numbered symbols, never on words or files."""

from typing import TYPE_CHECKING

from spanwise.support.lazy import lazy_names

if TYPE_CHECKING:
    from spanwise.chart.functions import best_trees, log_partition
    from spanwise.chart.rules import Rules

__all__ = ["Rules", "best_trees", "log_partition"]

__getattr__ = lazy_names(__name__, Rules="rules", best_trees="functions", log_partition="functions")
