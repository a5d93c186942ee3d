#!/usr/bin/env python3
"""Make an untrained greedy model that has another model's BiLSTM, to start training --from.

It keeps the embeddings of only those words and affixes that are frequent in the config's trees.
"""

from pathlib import Path

import click

from spanwise.chart.backends import Hardware
from spanwise.kinds.recursive.greedy.model import GreedyModel
from spanwise.neural.features import Features, frequent_features
from spanwise.parsing.model_file import model_bytes, read_model
from spanwise.support.shipped import find_model
from spanwise.training.records import RunOutputs
from spanwise.training.run import carry_out, read_run
from spanwise.training.training_trees import read_training_trees

ENCODER = "network.encoder."
EMBEDDINGS = ENCODER + "embedding.weight"


@click.command(help=__doc__)
@click.argument("config_path", metavar="CONFIG")
@click.option("--lender", default="english", show_default=True, help="The model with the BiLSTM.")
@click.option("--out", type=Path, required=True)
def borrow_encoder(config_path: str, lender: str, out: Path) -> None:
    _, config = read_run(config_path, {})
    lent = read_model(find_model(lender))
    spelling = config.encoder.spelling
    sentences = (tree.leaves() for tree in read_training_trees(config, None).trees)
    frequent = set(frequent_features(sentences, spelling, config.encoder.min_count))
    known = lent.vocabularies["encoder"]["features"]
    kept = [feature for feature in known if feature in frequent]
    row_of = {name: row for row, name in enumerate(Features(known, spelling).names)}
    rows = [row_of[name] for name in Features(kept, spelling).names]

    # Training adds its own counts to this model's, so only the last corpus is counted here.
    untrained = {"data.train": config.data.train[-1:], "data.weights": [], "training.epochs": 0}
    config = read_run(config_path, untrained)[1]
    model = carry_out(config, Hardware("cpu"), RunOutputs(), is_scored=False).model
    assert isinstance(model, GreedyModel)
    model.start_from_priors()
    parts = model.to_parts()
    parts.vocabularies["encoder"] = lent.vocabularies["encoder"] | {"features": kept}
    parts.tensors.update(item for item in lent.tensors.items() if item[0].startswith(ENCODER))
    parts.tensors[EMBEDDINGS] = lent.tensors[EMBEDDINGS][rows]
    out.write_bytes(model_bytes(parts))
    click.echo(f"kept {len(kept)} of {len(known)} embeddings", err=True)


if __name__ == "__main__":
    borrow_encoder()
