"""The config of a run that starts from a trained model, and the report on what it learned."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from spanwise.errors import SpanwiseError
from spanwise.kinds.loading import KINDS, check_config, kind_of
from spanwise.languages.table import OTHER
from spanwise.parsing.config import Config
from spanwise.parsing.members import ENSEMBLE
from spanwise.parsing.model import Model
from spanwise.parsing.model_file import read_config
from spanwise.support.shipped import find_model
from spanwise.training.config_paths import last_name
from spanwise.training.scoring import score_dev
from spanwise.treebanks.brackets import LocatedTree
from spanwise.trees.tree import Tree

log = logging.getLogger(__name__)

# The [training] table that fine-tuning starts from. It suits a few hundred trees, with no dev set.
DEFAULT_TRAINING = {"epochs": 8, "batch_words": 300, "learning_rate": 0.001, "weight_decay": 0.0}
# A model that was finished at a lower rate than that loses accuracy if it is shaken so hard.
_GENTLE_RATE = 0.0001
_MOST_CHECKED_TREES = 300

# These keys decide the shape of the network or the meaning of its weights, and so cannot change.
_FIXED_KEYS = {
    "model": ["kind"],
    "encoder": [
        "embedding_size", "spelling", "layers", "hidden_size", "vectors", "transformer", "capitals",
        "adapter_rank", "module", "options",
    ],
    "span": ["size", "scorer", "scorer_options"],
    "recursive": [
        "decoder", "size", "activation", "untied", "min_pair_count", "label_scores", "composition",
        "composition_options",
    ],
    "induction": ["phrases", "tags", "size", "latent_size", "words"],
}  # fmt: skip


def saved_config(name: str) -> Config:
    """Read the config of the model that `model.init` names, which must be a neural one."""
    config = check_config(read_config(find_model(name)))
    if config.model.kind == ENSEMBLE:
        raise SpanwiseError(f"{name}: an ensemble cannot be fine-tuned; fine-tune each member")
    if not kind_of(config).is_neural:
        neural = ", ".join(key for key, kind in KINDS.items() if kind.is_neural)
        raise SpanwiseError(
            f"{name}: a {config.model.kind} model only counts, and cannot be fine-tuned; train a "
            f"new one on both treebanks, or start from one of these kinds: {neural}"
        )
    return config


def inherited_values(saved: Config) -> dict[str, Any]:
    """Return what a fine-tuning run takes from its model: all but the data and the schedule."""
    values = saved.model_dump(exclude={"data", "training"})
    values["span"]["function_tags"] = None  # The new treebank may have tags of its own.
    # These are chosen again on the new dev set. Without one, the model keeps those that it has.
    values["span"] |= {"grammar_weight": None, "grammar_bonus": None}
    training = dict(DEFAULT_TRAINING)
    # A run from a model of no known language keeps the default rate, which its checkpoint holds.
    is_known = saved.language_record is not OTHER
    if is_known and saved.training.learning_rate < training["learning_rate"]:
        training["learning_rate"] = _GENTLE_RATE
    return values | {"training": training}


def encoder_folder_of(config: Config) -> str | None:
    """Return the folder that a run names for the frozen encoder of its adapters, if any."""
    folder = config.encoder.transformer
    return folder if folder and config.encoder.adapter_rank and Path(folder).is_dir() else None


def check_fits(config: Config, saved: Config) -> None:
    """Refuse a config whose network could not take the weights of the model it starts from."""
    fixed = {table: list(keys) for table, keys in _FIXED_KEYS.items()}
    if saved.encoder.adapter_rank:
        fixed["encoder"].append("frozen_layers")
    if encoder_folder_of(config):  # The checksums will tell whether it is the same encoder.
        fixed["encoder"].remove("transformer")
    for table, keys in fixed.items():
        for key in keys:
            wanted = getattr(getattr(config, table), key)
            found = getattr(getattr(saved, table), key)
            if key == "vectors" and wanted and found:  # A model keeps only their file's name.
                wanted, found = last_name(wanted), last_name(found)
            if wanted != found:
                raise SpanwiseError(
                    f"{table}.{key} is {wanted!r}, but {config.model.init} has {found!r}, and "
                    "fine-tuning cannot change it; leave that key, or the whole config, out"
                )


def report_fit(model: Model, trees: Sequence[Tree]) -> None:
    """Say how many of its own training trees a fine-tuned model gets right.

    The default schedule is gentle, so a user's few corrections may change little.
    """
    step = -(-len(trees) // _MOST_CHECKED_TREES)
    gold = [LocatedTree(trees[n], "data.train", n + 1) for n in range(0, len(trees), step)]
    _, predicted = score_dev(model, gold)
    right = sum(own.tree == found.tree for own, found in zip(gold, predicted, strict=True))
    which = "training trees" if step == 1 else "sampled training trees"
    report = f"{right} of {len(gold)} {which} now come out exactly right"
    if right < len(gold):
        options = model.config.training
        report += (
            f"; to fit more of them, raise training.learning_rate from {options.learning_rate:g} "
            f"or training.epochs from {options.epochs}, and check other text with --dev"
        )
    log.info("%s", report)
