"""What a model remembers of its training, and the model card that tells it."""

import json
import re
from pathlib import Path
from typing import Any

import tomli_w
from tabulate import tabulate

from spanwise.evaluation.scores import Metrics
from spanwise.parsing.config import Config
from spanwise.parsing.members import members_of
from spanwise.parsing.model_file import ModelParts, explaining_damage
from spanwise.support.shipped import MODEL_OF_A_RUN
from spanwise.training import records
from spanwise.training.config_paths import last_name, shown_settings
from spanwise.training.reports.results import unit_of
from spanwise.training.reports.table import as_markdown_text

_SCORES = {
    "sentences": "Sentences",
    "precision": "Precision",
    "recall": "Recall",
    "f1": "F1",
    "sentence_f1": "F1 by sentence",
    "exact_match": "Exact match",
    "tagging_accuracy": "Tagging accuracy",
}
_SPLITS = {"train": "Training", "dev": "Dev", "test": "Test"}


def provenance_of(trees: int, training: Metrics, scores: dict[str, Metrics]) -> dict[str, Any]:
    """Return what a model's file says of its run. With no time in it, equal runs stay equal."""
    headline = {
        split: {key: own[key] for key in _SCORES if key in own} for split, own in scores.items()
    }
    return {"training_trees": trees, "training": training, "scores": headline}


def model_card(file: Path, parts: ModelParts, config: Config) -> str:
    """Write the README.md of a model's repository on Hugging Face.

    A model in a run's folder takes its scores from there, where a test set may have been added.
    """
    in_run = file.name == MODEL_OF_A_RUN and records.is_run(file.parent)
    name = file.absolute().parent.name if in_run else file.stem
    settings = shown_settings(config)
    data = settings.get("data", {})
    with explaining_damage(str(file)):
        provenance = parts.provenance or {}
        scores = provenance.get("scores", {})
        if in_run and records.is_finished(file.parent):
            metrics = records.read_entry(file.parent, records.METRICS)
            scores = {split: metrics[split] for split in _SPLITS if metrics.get(split)}
            test = records.read_entry(file.parent, records.CONFIG)["data"].get("test", [])
            data = data | {"test": list(map(last_name, test))}
        sections = [
            _metadata(name, config, data, scores),
            f"# {as_markdown_text(name)}",
            _description(parts, config, settings.get("model", {}).get("init")),
            "## Use",
            _use(file.name, config),
            "## Data",
            _data(data, provenance),
            "## Scores",
            _scores(scores, config),
            "## Settings",
            "These are the keys of its config that differ from the defaults.",
            _code("toml", tomli_w.dumps(settings)),
        ]
    return "\n\n".join(sections)


def _metadata(name: str, config: Config, data: dict[str, Any], scores: dict[str, Metrics]) -> str:
    """Write the YAML that Hugging Face reads. Each value is JSON, which quotes all text."""
    tags = ["spanwise", "constituency-parsing", config.model.kind]
    fields: dict[str, Any] = {"library_name": "spanwise", "tags": tags}
    if config.language_name == "english":
        fields["language"] = "en"
    if config.encoder.transformer and not Path(config.encoder.transformer).is_absolute():
        fields["base_model"] = config.encoder.transformer
    results = [
        {
            "task": {"type": "constituency-parsing"},
            "dataset": {
                "type": "custom",
                "name": ", ".join(data.get(split, [split])),
                "split": split,
            },
            "metrics": [{"type": "f1", "value": round(own["f1"], 2)}],
        }
        for split, own in scores.items()
    ]
    if results:
        fields["model-index"] = [{"name": name, "results": results}]
    return "\n".join(["---", *(f"{key}: {json.dumps(own)}" for key, own in fields.items()), "---"])


def _description(parts: ModelParts, config: Config, init: str | None) -> str:
    text = (
        f"This is a model for the constituency parser spanwise, of the kind `{config.model.kind}`."
    )
    if members := [
        f"{last_name(name)} ({own.config['model']['kind']})" for name, own in members_of(parts)
    ]:
        text += f" Its members are {as_markdown_text(', '.join(members))}."
    if init:
        text += f" It was fine-tuned from {as_markdown_text(init)}."
    if training := (parts.provenance or {}).get("training"):
        text += (
            f" It was trained for {training['epochs_done']:d} epochs, and has the weights of epoch "
            f"{training['kept_epoch']:d}."
        )
        text += " A time budget cut its training short." * training["cut_short"]
    return text


def _use(file_name: str, config: Config) -> str:
    address = "hf://OWNER/NAME" + ("" if file_name == MODEL_OF_A_RUN else f"/{file_name}")
    trust = ", trust_code=True" if config.own_modules else ""
    code = (
        f"import spanwise\n\nparser = spanwise.load({json.dumps(address)}{trust})\n"
        '(result,) = parser.parse(["A sentence to parse."])\nprint(result.tree)\n'
    )
    needs = "It imports the modules that its settings name, so those must be installed.\n\n"
    return needs * bool(trust) + _code("python", code)


def _data(data: dict[str, Any], provenance: dict[str, Any]) -> str:
    lines = []
    for split, title in _SPLITS.items():
        names = as_markdown_text(", ".join(data.get(split, [])))
        if split == "train" and (trees := provenance.get("training_trees")):
            names = f"{trees:,} trees" + (names and f" from {names}")
        if names:
            lines.append(f"- {title} set: {names}")
    return "\n".join(lines) or "The model's file does not name its data."


def _scores(scores: dict[str, Metrics], config: Config) -> str:
    if not scores:
        return (
            "The model's file holds no scores. `spanwise evaluate GOLD --model MODEL` gives them."
        )
    keys = [key for key in _SCORES if all(key in own for own in scores.values())]
    rows = [
        [_SPLITS[split], *(round(own[key], 2) for key in keys)] for split, own in scores.items()
    ]
    table = tabulate(rows, ["Set", *map(_SCORES.__getitem__, keys)], "github", floatfmt=".2f")
    return f"These are percentages of {unit_of(config)}, with the gold tokens given.\n\n{table}"


def _code(language: str, text: str) -> str:
    """Fence some text, with more backticks than any run of them inside it."""
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    return f"{fence}{language}\n{text}{fence}"
