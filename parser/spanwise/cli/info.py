"""`spanwise info`: describe a model and this machine."""

import json
from importlib.util import find_spec
from typing import Any

import click

from spanwise.cli import options
from spanwise.errors import SpanwiseError

_PACKAGES = ("spanwise", "torch", "numba", "numpy", "triton", "transformers", "distributed")


@click.command()
@click.argument("model", required=False)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option("--labels", is_flag=True, help="List the model's labels and tags instead.")
@click.option("--card", is_flag=True, help="Print a model card in Markdown instead.")
@options.encoder
@options.trust_code
def info(
    model: str | None,
    as_json: bool,
    labels: bool,
    card: bool,
    encoder: str | None,
    trust_code: bool,
) -> None:
    """Describe MODEL, or the default one, and the devices and backends at hand."""
    if card:
        if as_json or labels:
            raise click.UsageError("--card goes with neither --json nor --labels")
        print(_card_of(model))
        return
    found: dict[str, dict[str, Any]]
    if labels:
        found = _describe_labels(model, encoder, trust_code)
    else:
        found = {
            "model": _describe_model(model, encoder, trust_code),
            "machine": _describe_machine(),
        }
    if as_json:
        print(json.dumps(found, ensure_ascii=False))
        return
    for title, facts in found.items():
        print(title.capitalize())
        for name, value in facts.items():
            if isinstance(value, dict):
                value = [f"{key} = {entry}" for key, entry in value.items()]
            lines = value if isinstance(value, list) else [value]
            print((f"  {name:<15} " + f"\n{'':<18}".join(map(str, lines))).rstrip())


def _card_of(name: str | None) -> str:
    from spanwise.kinds.loading import config_of
    from spanwise.parsing.model_file import read_model
    from spanwise.support.shipped import find_model
    from spanwise.training.model_card import model_card

    path = find_model(name)
    parts = read_model(path)
    return model_card(path, parts, config_of(parts, str(path)))


def _describe_labels(
    name: str | None, encoder: str | None, trust_code: bool
) -> dict[str, dict[str, Any]]:
    from spanwise.chart.backends import Hardware
    from spanwise.kinds.loading import load_model
    from spanwise.languages.language import with_glosses
    from spanwise.parsing.parser import Parser

    model = load_model(name, Hardware("cpu"), encoder=encoder, trust_code=trust_code)
    found = {"labels": Parser(model).labels(), "tags": Parser(model).tags()}
    if roles := model.known_function_tags:
        glosses = model.language.glosses.if_they_fit(model.known_tags)
        found["function tags"] = with_glosses(roles, glosses.function_tags)
    return found


def _describe_model(name: str | None, encoder: str | None, trust_code: bool) -> dict[str, Any]:
    from spanwise.chart.backends import Hardware
    from spanwise.kinds.loading import model_from_parts
    from spanwise.parsing.members import members_of
    from spanwise.parsing.model_file import read_model
    from spanwise.support.shipped import find_model
    from spanwise.training.config_paths import shown_settings

    path = find_model(name)
    parts = read_model(path)
    model = model_from_parts(
        parts, str(path), Hardware("cpu"), encoder=encoder, trust_code=trust_code
    )
    sizes = {
        key: len(names) for key, names in parts.vocabularies.items() if isinstance(names, list)
    }
    for arity in ("binary", "unary"):
        if arity in parts.tensors:
            sizes[f"{arity} rules"] = len(parts.tensors[arity])
    weights = [
        table
        for key, table in parts.tensors.items()
        if key.rpartition("/")[2].startswith("network.")
    ]
    if weights:
        sizes["parameters"] = sum(table.size for table in weights)
    members = [f"{own} ({part.config['model']['kind']})" for own, part in members_of(parts)]
    settings: dict[str, Any] = {}
    for table, changed in shown_settings(model.config).items():
        if isinstance(changed, dict):
            settings |= {f"{table}.{key}": value for key, value in changed.items()}
        else:
            settings[table] = changed
    return {
        "file": str(path),
        "megabytes": round(path.stat().st_size / 1e6, 2),
        "kind": model.config.model.kind,
        **({"members": members} if members else {}),
        "options": " ".join(sorted(model.query_options)),
        "size": sizes,
        "config": settings,
    }


def _describe_machine() -> dict[str, Any]:
    from spanwise.chart.backends import BACKENDS, Hardware, choose_backend
    from spanwise.support.shipped import shipped_configs, shipped_models
    from spanwise.support.versions import versions_of

    def backends(device: str) -> str:
        working = []
        for name in BACKENDS:
            try:
                working.append(choose_backend(Hardware(device, name), 1).name)
            except (SpanwiseError, ModuleNotFoundError):
                continue
        return ", ".join(dict.fromkeys(working))  # The one that "auto" picks is first.

    devices = {"cpu": f"{choose_backend(Hardware('cpu'), 1).workers} thread(s)"}
    if find_spec("torch"):
        import torch

        cards = range(torch.cuda.device_count())
        devices |= {f"cuda:{card}": torch.cuda.get_device_name(card) for card in cards}
        if torch.backends.mps.is_available():
            devices["mps"] = "Apple GPU"
    return {
        "versions": versions_of(_PACKAGES),
        "devices": {
            key: f"{description}; backends: {backends(key)}" for key, description in devices.items()
        },
        "shipped models": " ".join(shipped_models()),
        "shipped configs": " ".join(shipped_configs()),
    }
