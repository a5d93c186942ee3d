"""The spaCy component. spaCy imports this for every pipeline, so it loads nothing heavy."""

from typing import TYPE_CHECKING

from spacy.language import Language

if TYPE_CHECKING:
    from spanwise.spacy_pipe.component import ConstituencyComponent

_DEFAULTS = {
    "model": None,
    "device": "auto",
    "threads": None,
    "max_length": None,
    "encoder": None,
    "function_tags": False,
}


def make_component(
    nlp: Language,
    name: str,
    model: str | None,
    device: str,
    threads: int | None,
    max_length: int | None,
    encoder: str | None = None,
    function_tags: bool = False,
) -> "ConstituencyComponent":
    """Build what `nlp.add_pipe("spanwise")` adds. The settings are as for `load` and `parse`."""
    from spanwise.chart.backends import Hardware
    from spanwise.spacy_pipe.component import ConstituencyComponent

    hardware = Hardware(device, "auto", threads)
    return ConstituencyComponent(model, hardware, max_length, encoder, function_tags)


Language.factory("spanwise", default_config=_DEFAULTS, func=make_component)
