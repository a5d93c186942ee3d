#!/usr/bin/env python3
"""Average the weights of span models that were fine-tuned from one model.

The average is usually better than its parts on new kinds of text (Wortsman et al. 2022), and the
parts can train at the same time, one on each core. docs/formats.md describes the files.
"""

import json
import zipfile
from typing import Any

import click
import numpy as np
import safetensors.numpy

MANIFEST, VOCABULARIES, TENSORS = "manifest.json", "vocabularies.json", "tensors.safetensors"
SAME_IN_ALL = ("encoder", "tags", "function_tags")
LABELER_OUTPUTS = ("network.labeler.2.weight", "network.labeler.2.bias")


def read(path: str) -> tuple[bytes, dict[str, Any], dict[str, Any]]:
    with zipfile.ZipFile(path) as archive:
        manifest = archive.read(MANIFEST)
        if json.loads(manifest)["config"]["model"]["kind"] != "span":
            raise click.UsageError(f"{path}: is not a span model")
        tensors = safetensors.numpy.load(archive.read(TENSORS))
        return manifest, json.loads(archive.read(VOCABULARIES)), tensors


@click.command(help=__doc__)
@click.argument("paths", metavar="MODEL...", nargs=-1, required=True, type=click.Path(exists=True))
@click.option("--out", metavar="MODEL", required=True, help="A new file, with the first's config.")
def average_models(paths: tuple[str, ...], out: str) -> None:
    manifests, vocabularies, weights = zip(*map(read, paths), strict=True)
    # Each run may have met a rare unary chain that the others never saw. Those are left out.
    chain_lists = [vocabulary["chains"] for vocabulary in vocabularies]
    chains = [chain for chain in chain_lists[0] if all(chain in other for other in chain_lists)]
    shared = vocabularies[0] | {"chains": chains}
    for path, vocabulary, tensors in zip(paths, vocabularies, weights, strict=True):
        # Their grammars may differ too. The first model's is kept.
        if any(vocabulary.get(key) != shared.get(key) for key in SAME_IN_ALL):
            raise click.UsageError(f"{path}: its words, tags or encoder differ from {paths[0]}'s")
        for name in LABELER_OUTPUTS:
            tensors[name] = tensors[name][list(map(vocabulary["chains"].index, chains))]
    mean = {
        name: np.mean([tensors[name] for tensors in weights], axis=0).astype(first.dtype)
        for name, first in weights[0].items()
    }
    members = {
        MANIFEST: manifests[0],
        VOCABULARIES: json.dumps(shared).encode(),
        TENSORS: safetensors.numpy.save(mean),
    }
    try:
        with zipfile.ZipFile(out, "x") as archive:
            for name, member in members.items():
                archive.writestr(zipfile.ZipInfo(name), member, zipfile.ZIP_DEFLATED)
    except OSError as error:
        raise click.UsageError(f"{out}: {error.strerror}") from None


if __name__ == "__main__":
    average_models()
