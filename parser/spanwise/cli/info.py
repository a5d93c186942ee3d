import json
import platform
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import click

from spanwise.errors import SpanwiseError

_PACKAGES = ("spanwise", "torch", "numba", "numpy", "triton", "transformers", "distributed")


@click.command()
@click.argument("model", required=False)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def info(model: str | None, as_json: bool) -> None:
    """Describe MODEL, or the default one, and the devices and backends at hand."""
    found = {"model": _model(model), "machine": _machine()}
    if as_json:
        print(json.dumps(found, ensure_ascii=False))
        return
    for title, facts in found.items():
        print(title.capitalize())
        for name, value in facts.items():
            if isinstance(value, dict):
                value = [f"{key} = {own}" for key, own in value.items()]
            lines = value if isinstance(value, list) else [value]
            print(f"  {name:<16}" + f"\n{'':<18}".join(map(str, lines)))


def _model(name: str | None) -> dict[str, Any]:
    from spanwise.chart.backends import Hardware
    from spanwise.kinds.loading import find_model, from_parts
    from spanwise.parsing.model_file import read_model

    path = find_model(name)
    parts = read_model(path)
    parser = from_parts(parts, str(path), Hardware("cpu"))
    settings = parser._config.model_dump(exclude_defaults=True)
    sizes = {key: len(v) for key, v in parts.vocabularies.items() if isinstance(v, list)}
    sizes |= {
        f"{k} rules": len(parts.tensors[k]) for k in ("binary", "unary") if k in parts.tensors
    }
    if weights := sum(t.size for key, t in parts.tensors.items() if key.startswith("network.")):
        sizes["parameters"] = weights
    return {
        "file": str(path),
        "megabytes": round(path.stat().st_size / 1e6, 2),
        "kind": parser._config.model.kind,
        "options": " ".join(sorted(parser._OPTIONS)),
        "size": sizes,
        "config": {
            f"{table}.{key}".rstrip("."): value
            for table, own in settings.items()
            for key, value in (own if isinstance(own, dict) else {"": own}).items()
        },
    }


def _machine() -> dict[str, Any]:
    import torch

    from spanwise.chart.backends import BACKENDS, Hardware, choose_backend
    from spanwise.support.shipped import shipped

    def backends(device: str) -> str:
        working = []
        for name in BACKENDS:
            try:
                working.append(choose_backend(Hardware(device, name), 1).name)
            except SpanwiseError:
                continue
        return ", ".join(dict.fromkeys(working))  # "auto" is first, and so its choice is.

    devices = {"cpu": f"{choose_backend(Hardware('cpu'), 1).workers} thread(s)"}
    devices |= {
        f"cuda:{n}": torch.cuda.get_device_name(n) for n in range(torch.cuda.device_count())
    }
    devices |= {"mps": "Apple GPU"} if torch.backends.mps.is_available() else {}
    return {
        "versions": {"python": platform.python_version()} | {n: _version(n) for n in _PACKAGES},
        "devices": {key: f"{own}; backends: {backends(key)}" for key, own in devices.items()},
        "shipped models": " ".join(shipped("models", ".model")),
        "shipped configs": " ".join(shipped("configs", ".toml")),
    }


def _version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "not installed"
