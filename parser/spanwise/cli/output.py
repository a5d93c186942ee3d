"""A result as the text that `spanwise parse` prints."""

import json
import math
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from spanwise.parsers.results import Result

_SHOWN_WORDS = 6


def as_brackets(result: "Result") -> str:
    listed = result.samples if result.k_best is None else result.k_best
    if not result.tokens:
        return ""
    if listed is None:
        return str(result.tree)
    return "".join(f"{tree}\n" for tree in [item.tree for item in listed] or [result.tree])


def as_json(result: "Result") -> str:
    def finite(score: float) -> float | None:
        return score if score > -math.inf else None  # JSON has no infinity.

    record: dict[str, Any] = {
        "tokens": result.tokens,
        "tree": str(result.tree) if result.tokens else "",
        "score": finite(result.score),
        "status": result.status,
    }
    for key, listed in (("k_best", result.k_best), ("samples", result.samples)):
        if listed is not None:
            record[key] = [{"tree": str(tree), "score": score} for tree, score in listed]
    if result.log_probability is not None:
        record |= {"log_probability": finite(result.log_probability), "posterior": result.posterior}
    if result.span_marginals is not None:
        record["span_marginals"] = [
            {"label": label, "start": start, "end": end, "probability": probability}
            for (label, start, end), probability in result.span_marginals.items()
        ]
        record["tag_marginals"] = result.tag_marginals
    if result.merges is not None:
        record["merges"] = [merge._asdict() for merge in result.merges]
    if result.vectors is not None:
        record["vectors"] = [
            {"label": label, "start": start, "end": end, "vector": vector.tolist()}
            for (label, start, end), vector in result.vectors.items()
        ]
    return json.dumps(record, ensure_ascii=False)


def as_trace(result: "Result") -> str:
    """A table of the merges, then the tree, then a blank line."""
    from tabulate import tabulate

    rows = []
    for step, (label, start, end, children, neural, log_p) in enumerate(result.merges or (), 1):
        words = result.tokens[start:end]
        if len(words) > _SHOWN_WORDS:
            words[_SHOWN_WORDS // 2 : -_SHOWN_WORDS // 2] = ["..."]
        rule = f"{label} -> {' '.join(children)}" if children else label
        rows.append([step, f"{start}-{end}", rule, neural, log_p, " ".join(words)])
    if not rows:
        return f"{as_brackets(result)}\n" if result.tokens else ""
    headers = ["step", "span", "node", "neural", "log P", "words"]
    table = tabulate(rows, headers, floatfmt=".2f", disable_numparse=[1, 2, 5])
    return f"{table}\n{as_brackets(result).rstrip()}\n"
