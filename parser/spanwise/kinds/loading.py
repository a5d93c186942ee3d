"""The table of the kinds of model, and opening a model by name or by path."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple

from spanwise.chart.backends import Hardware
from spanwise.errors import SpanwiseError
from spanwise.parsing.config import Config, DecodingOptions
from spanwise.parsing.members import ENSEMBLE, joined_parts, members_of
from spanwise.parsing.model import Model
from spanwise.parsing.model_file import ModelParts, explaining_damage, read_model
from spanwise.parsing.parser import Parser
from spanwise.parsing.trust import refuse_code
from spanwise.support.files.reading import PathLike
from spanwise.support.settings import SettingError
from spanwise.support.shipped import find_model


class Kind(NamedTuple):
    """What the commands must know about a kind of model before they import it."""

    # Its class, as "module:Class". It is imported only when it is needed, since a neural kind
    # brings in torch. A function may choose the name from the config.
    class_name: str | Callable[[Config], str]
    is_neural: bool = False  # It trains in epochs, with a dev set and a checkpoint.
    is_chunker: bool = False  # It is trained and scored on chunks instead of trees.
    learns_function_tags: bool = False
    reads_plain_text: bool = False  # It learns from words alone.
    tables: tuple[str, ...] = ()  # Those of a config that it reads, and some other kind does not.


def _recursive_class(config: Config) -> str:
    if config.recursive.decoder == "greedy":
        return "spanwise.kinds.recursive.greedy.model:GreedyModel"
    return "spanwise.kinds.recursive.rerank.model:RerankModel"


_PCFG_TABLES = "grammar", "lexicon"
_NEURAL_TABLES = "encoder", "training"
# The keys are the values of `model.kind` in a config.
KINDS = {
    "pcfg": Kind("spanwise.kinds.pcfg.model:PcfgModel", tables=_PCFG_TABLES),
    "recursive": Kind(
        _recursive_class, is_neural=True, tables=(*_PCFG_TABLES, *_NEURAL_TABLES, "recursive")
    ),
    "span": Kind(
        "spanwise.kinds.span.model:SpanModel",
        is_neural=True,
        learns_function_tags=True,
        tables=(*_NEURAL_TABLES, "span"),
    ),
    "hybrid": Kind(
        "spanwise.kinds.hybrid.model:HybridModel",
        is_neural=True,
        learns_function_tags=True,
        tables=(*_PCFG_TABLES, *_NEURAL_TABLES, "span", "hybrid"),
    ),
    "lexicalized": Kind(
        "spanwise.kinds.lexicalized.model:LexicalizedModel", tables=(*_PCFG_TABLES, "lexicalized")
    ),
    "chunker": Kind(
        "spanwise.kinds.chunker.model:ChunkerModel",
        is_neural=True,
        is_chunker=True,
        tables=_NEURAL_TABLES,
    ),
    "neural-pcfg": Kind(
        "spanwise.kinds.neural_pcfg.model:NeuralPcfgModel",
        is_neural=True,
        reads_plain_text=True,
        tables=(*_NEURAL_TABLES, "induction"),
    ),
    ENSEMBLE: Kind("spanwise.kinds.ensemble.model:EnsembleModel"),
}


def kind_of(config: Config) -> Kind:
    """Return the row of `KINDS` that a config names."""
    return KINDS[config.model.kind]


def ignores(config: Config, key: str) -> bool:
    """Say whether a dotted key lies in a table that only other kinds of model read."""
    table = key.partition(".")[0]
    return table not in kind_of(config).tables and any(
        table in own.tables for own in KINDS.values()
    )


def model_class_of(config: Config) -> type[Model]:
    """Import the class of a config's kind of model."""
    name = kind_of(config).class_name
    return resolve_name(name if isinstance(name, str) else name(config))


def check_config(values: Mapping[str, Any]) -> Config:
    """Check the keys and values of a config, including the name of its kind."""
    config = Config.checked(values)
    if config.model.kind not in KINDS:
        *others, last = map(repr, KINDS)
        cause = f"should be {', '.join(others)} or {last}, not {config.model.kind!r}"
        raise SettingError(f"'model.kind': {cause}", ("model", "kind"))
    return config


def load(
    model: PathLike | Sequence[PathLike] | None = None,
    *,
    device: str = "auto",
    backend: str = "auto",
    threads: int | None = None,
    max_length: int | None = None,
    encoder: PathLike | None = None,
    trust_code: bool = False,
) -> Parser:
    """Open a trained model.

    Args:
        model: A model file, the folder of a run, or the name of a shipped model: "english", which
            is the default, "english-large", "english-pcfg" or "english-recursive". Or
            "hf://OWNER/NAME", for a model on Hugging Face. A list of them makes an ensemble, for
            which they must all have marginals.
        device: "cpu", "cuda", "cuda:N" or "mps". "auto" takes a CUDA GPU if there is one,
            unless the model is a PCFG or a lexicalized one, whose pruned search needs a CPU.
        backend: The code that fills the chart: "cpu", "torch" or "triton". "auto" takes the fastest
            one for the device.
        threads: How many CPU threads to use. By default all the cores are used.
        max_length: Sentences with more tokens get a flat tree. By default the model's own limit
            applies.
        encoder: For a model of adapters, such as "english-large", a folder with the files of its
            transformer. By default they are fetched from Hugging Face, once.
        trust_code: Import and run the torch modules that the model's config names, such as an
            encoder of your own. Without this, such a model is refused.

    Returns:
        A parser.

    Examples:
        >>> parser = spanwise.load()
        >>> (result,) = parser.parse(["She opened the door."])
        >>> print(result.tree)
        (TOP (S (NP (PRP She)) (VP (VBD opened) (NP (DT the) (NN door))) (. .)))
    """
    hardware = Hardware(device, backend, threads)
    return Parser(load_model(model, hardware, max_length, encoder, trust_code))


def load_model(
    model: PathLike | Sequence[PathLike] | None,
    hardware: Hardware,
    max_length: int | None = None,
    encoder: PathLike | None = None,
    trust_code: bool = False,
) -> Model:
    """Open a model as `load` does, without wrapping it in a `Parser`."""
    given = model if isinstance(model, Sequence) and not isinstance(model, str) else [model]
    if not given:
        raise SpanwiseError("the list of models is empty")
    members = [(str(path), read_model(path)) for path in map(find_model, given)]
    name, parts = members[0]
    if len(members) > 1:
        name = " and ".join(name for name, _ in members)
        with explaining_damage(name):
            parts = joined_parts(members)
    return model_from_parts(parts, name, hardware, max_length, encoder, trust_code)


def model_from_parts(
    parts: ModelParts,
    name: str,
    hardware: Hardware,
    max_length: int | None = None,
    encoder: PathLike | None = None,
    trust_code: bool = False,
) -> Model:
    """Build a model from the contents of its file. `name` is the file's name, for messages."""
    config = config_of(parts, name, max_length, encoder)
    with explaining_damage(name):
        if not trust_code:
            refuse_code(name, _modules_of(config, parts))
        return model_class_of(config).opened(config, parts, hardware)


def _modules_of(config: Config, parts: ModelParts) -> list[str]:
    """List the classes that a model's file names, with those of any members."""
    modules = list(config.own_modules.values())
    for name, member in members_of(parts):
        modules += _modules_of(config_of(member, name), member)
    return modules


def config_of(
    parts: ModelParts, name: str, max_length: int | None = None, encoder: PathLike | None = None
) -> Config:
    """Return a model file's config, with the changes that the arguments of `load` ask for."""
    try:
        config = check_config(parts.config)
    except SpanwiseError as error:
        raise SpanwiseError(f"{name}: {error}; a newer spanwise may have saved it") from None
    if max_length is not None:
        decoding = config.decoding.model_dump() | {"max_length": max_length}
        config = config.model_copy(update={"decoding": DecodingOptions.checked(decoding)})
    if encoder is not None:
        folder = Path(encoder).expanduser().absolute()
        if not config.encoder.adapter_rank:
            raise SpanwiseError(f"{name}: this model holds all its weights, and takes no encoder")
        if not folder.is_dir():
            raise SpanwiseError(f"{encoder}: no such folder; it should hold the encoder's files")
        options = config.encoder.model_copy(update={"transformer": str(folder)})
        config = config.model_copy(update={"encoder": options})
    return config
