"""Compare the counts of `spanwise measure` from raw text with those from gold trees."""

from collections.abc import Iterable

import click
import numpy as np
from tabulate import tabulate

import spanwise
from spanwise.languages.english.detokenize import as_typed
from spanwise.measures.rows import UNITS
from spanwise.support.files.reading import find_files


def raw_text(trees: Iterable[spanwise.Tree]) -> str:
    """Type out some trees' words. A sentence with no final mark ends its paragraph."""
    parts = []
    for tree in trees:
        parts += [" " * follows_space + text for text, follows_space in as_typed(tree.leaves())]
        has_final_mark = {".", "?", "!"} & set(tree.leaves()[-2:])
        parts.append(" " if has_final_mark else "\n\n")
    return "".join(parts)


@click.command()
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
@click.option("--model", "models", metavar="NAME|PATH", multiple=True, default=["english"])
def score_measures(paths: tuple[str, ...], models: tuple[str, ...]) -> None:
    """Print each unit's agreement, with each file of trees as one document."""
    documents = [list(spanwise.read_trees(file, penn_style=True)) for file in find_files(paths)]

    def counts(rows: Iterable[dict[str, int]]) -> np.ndarray:
        return np.array([[row[unit] for unit in UNITS] for row in rows])  # [document, unit]

    gold = counts(spanwise.measure(documents))
    table = [["Gold count", *map("{:,}".format, gold.sum(0))]]
    for model in models:
        parsed = spanwise.load(model).parse_documents(list(map(raw_text, documents)))
        errors = counts(spanwise.measure(parsed)) - gold
        table.append([f"`{model}`, total", *map("{:+.1%}".format, errors.sum(0) / gold.sum(0))])
        by_document = np.abs(errors).sum(0) / gold.sum(0)
        table.append([f"`{model}`, by document", *map("{:.1%}".format, by_document)])
    print(tabulate(table, ["", *UNITS], "github", disable_numparse=True))


if __name__ == "__main__":
    score_measures()
