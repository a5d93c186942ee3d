#!/usr/bin/env python3
"""Give a span model a newly counted grammar, and leave its network as it is.

The grammar is counted from the training trees of CONFIG. It replaces any that the model has.
"""

from pathlib import Path

import click

from spanwise.errors import SpanwiseError
from spanwise.kinds.span.grammar import count_grammar
from spanwise.parsing.model_file import model_bytes, read_model
from spanwise.support.files.output import OutputFile
from spanwise.support.shipped import find_model
from spanwise.training.run import read_run
from spanwise.training.training_trees import read_training_trees


@click.command(help=__doc__)
@click.argument("model")
@click.argument("config_path", metavar="CONFIG")
@click.option("--weight", type=float, required=True, help="The model's span.grammar_weight.")
@click.option("--bonus", type=float, required=True, help="The model's span.grammar_bonus.")
@click.option("--out", metavar="MODEL", type=Path, required=True)
def add_grammar(model: str, config_path: str, weight: float, bonus: float, out: Path) -> None:
    try:
        _, config = read_run(
            config_path, {"span.grammar_weight": weight, "span.grammar_bonus": bonus}
        )
        parts = read_model(find_model(model))
        if parts.config["model"]["kind"] != "span":
            raise SpanwiseError(f"{model}: is not a span model")
        read = read_training_trees(config, None)
        parts.vocabularies["grammar"] = count_grammar(read.trees, read.weights)
        parts.config["span"] |= {"grammar_weight": weight, "grammar_bonus": bonus}
        OutputFile(out, [find_model(model), *config.data.train]).write(model_bytes(parts))
    except SpanwiseError as error:
        raise click.UsageError(str(error)) from None


if __name__ == "__main__":
    add_grammar()
