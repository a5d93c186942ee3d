"""How an ensemble's file holds the files of its members."""

from collections.abc import Sequence
from typing import Any

from spanwise.parsing.model_file import ModelParts

ENSEMBLE = "ensemble"  # Its `model.kind`.
Member = tuple[str, ModelParts]  # A name for messages, and the contents of a model's file.

_OF_THE_FIRST = ("seed", "language", "text", "cleaning", "decoding")


def joined_parts(given: Sequence[Member]) -> ModelParts:
    """Make an ensemble's contents. An ensemble among the `given` adds its own members."""
    members = [member for name, parts in given for member in members_of(parts) or [(name, parts)]]
    first = members[0][1].config
    config = {key: first[key] for key in _OF_THE_FIRST if key in first}
    config["model"] = {"kind": ENSEMBLE}
    config["grammar"] = {"head_rules": first.get("grammar", {}).get("head_rules", {})}
    # With these two keys, the ensemble takes a folder for its members' frozen encoder.
    for _, parts in reversed(members):
        if (encoder := parts.config.get("encoder", {})).get("adapter_rank"):
            config["encoder"] = {key: encoder[key] for key in ("transformer", "adapter_rank")}
    listed = [
        {"name": name, "config": parts.config, "vocabularies": parts.vocabularies}
        for name, parts in members
    ]
    tensors = {
        f"{number}/{key}": table
        for number, (_, parts) in enumerate(members)
        for key, table in parts.tensors.items()
    }
    return ModelParts(config, {"members": listed}, tensors)


def members_of(parts: ModelParts) -> list[Member]:
    """Return an ensemble's members. Any other model has none."""
    members = []
    listed: list[dict[str, Any]] = parts.vocabularies.get("members", [])
    for number, own in enumerate(listed):
        prefix = f"{number}/"
        tensors = {
            key.removeprefix(prefix): table
            for key, table in parts.tensors.items()
            if key.startswith(prefix)
        }
        members.append((own["name"], ModelParts(own["config"], own["vocabularies"], tensors)))
    return members
