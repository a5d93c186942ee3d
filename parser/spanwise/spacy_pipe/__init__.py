"""The spaCy component. spaCy imports this for every pipeline, so it loads nothing heavy."""

import traceback
from typing import TYPE_CHECKING, Any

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
    "dependencies": False,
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
    dependencies: bool = False,
) -> "ConstituencyComponent":
    """Build what `nlp.add_pipe("spanwise")` adds. The settings are as for `load` and `parse`."""
    from spanwise.chart.backends import Hardware
    from spanwise.spacy_pipe.component import ConstituencyComponent
    from spanwise.support.shipped import find_model

    if not _is_loading_a_pipeline():  # A saved one brings its own copy of the model.
        find_model(model)
    if dependencies:
        from spanwise.spacy_pipe.dependencies import noun_chunks

        vocab: Any = nlp.vocab
        vocab.get_noun_chunks = noun_chunks
    hardware = Hardware(device, "auto", threads)
    return ConstituencyComponent(
        name, model, hardware, max_length, encoder, function_tags, dependencies
    )


def _is_loading_a_pipeline() -> bool:
    """Tell `spacy.load` from `add_pipe`. spaCy calls a factory in the same way for both."""
    loader = Language.from_config.__code__
    return any(frame.f_code is loader for frame, _ in traceback.walk_stack(None))


Language.factory("spanwise", default_config=_DEFAULTS, func=make_component)
