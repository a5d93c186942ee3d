"""Listing the systems and the runs of a sweep, and checking them all before any is trained."""

import hashlib
import json
import logging
import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from spanwise.errors import SpanwiseError
from spanwise.kinds.loading import ignores
from spanwise.parsing.config import Config
from spanwise.support.files.reading import PathLike, find_files
from spanwise.training.config_file import ConfigFile, read_config_file
from spanwise.training.config_paths import with_absolute_paths
from spanwise.training.records import checksums
from spanwise.training.reports.results import is_random, name_of_system
from spanwise.training.run import inputs_of_run

log = logging.getLogger(__name__)

_MAX_RUNS = 10_000
_MAX_NAME_BYTES = 100
_IDENTITY_LENGTH = 10


class Run(NamedTuple):
    """One seed of one system."""

    config: Config
    folder: Path  # Its name ends in a hash of the config and the data, so no other run shares it.
    inputs: list[PathLike]


class System(NamedTuple):
    """One point in the grid of one config, which is a row of the table."""

    config_name: str
    point: dict[str, Any]
    runs: list[Run]

    @property
    def name(self) -> str:
        """What messages, legends and --against call it."""
        return name_of_system(self.config_name, self.point)


def plan(
    paths: Sequence[PathLike], overrides: Mapping[str, Any], seeds: int, out: Path, trust_code: bool
) -> list[System]:
    """List the systems of some configs. An override fixes any axis of the same key."""
    if not paths:
        raise SpanwiseError("a sweep needs at least one config")
    if not isinstance(seeds, int) or seeds < 1:
        raise SpanwiseError(f"seeds should be a whole number of 1 or more, not {seeds!r}")
    files = [
        read_config_file(path, is_sweep=True)._replace(trusts_code=trust_code) for path in paths
    ]
    grids = [
        {key: [overrides[key]] if key in overrides else values for key, values in file.grid.items()}
        for file in files
    ]
    size = seeds * sum(math.prod(map(len, grid.values())) for grid in grids)
    if size > _MAX_RUNS:
        raise SpanwiseError(
            f"{paths[0]}: the grid has {size:,} runs, and the limit is {_MAX_RUNS:,}"
        )
    folders = _Folders(out)
    systems = []
    for path, name, file, grid in zip(paths, _names_of(paths), files, grids, strict=True):
        if seeds > 1 and len(grid.get("seed", [])) > 1:
            raise SpanwiseError(
                f"{path}: its [sweep] table lists seeds; drop them, or drop --seeds"
            )
        own = []
        for point, config in _points(path, file, grid, overrides):
            words = [f"{key.rpartition('.')[2]}={value}" for key, value in point.items()]
            words = words if words and len(paths) == 1 else [name, *words]
            runs = []
            for seed in range(config.seed, config.seed + (seeds if is_random(config) else 1)):
                seeded = config.model_copy(update={"seed": seed})
                names_seed = is_random(config) and "seed" not in point
                folder = folders.of(seeded, [*words, f"seed={seed}"] if names_seed else words)
                runs.append(Run(seeded, folder, inputs_of_run(file, seeded)))
            own.append(System(name, point, runs))
        _warn_of_misleading_axes(path, grid, [system.runs[0].config for system in own])
        systems += own
    for key in overrides:
        if all(ignores(system.runs[0].config, key) for system in systems):
            log.warning("%s is set, but none of these kinds of model reads it", key)
    return systems


def system_named(name: str, systems: Sequence[System]) -> int:
    """Find the one system with this name, or else with all of its words, and return its index."""

    def words(text: str) -> set[str]:
        return set(re.split(r"[\s,]+", text.strip()))

    found = [n for n, own in enumerate(systems) if name in (own.name, own.config_name)]
    found = found or [n for n, own in enumerate(systems) if words(name) <= words(own.name)]
    if len(found) != 1:
        names = "; ".join(own.name for own in systems)
        raise SpanwiseError(
            f"{name!r} fits {len(found)} of the systems; name one of these: {names}"
        )
    return found[0]


def identity_of(config: Config) -> str:
    """Hash the settings and the contents of the data that a run's model depends on.

    Default values are left out, so that a release with a new key does not repeat finished runs.
    """
    config = config.model_copy(
        update={
            "data": config.data.model_copy(update={"test": []}),
            "training": config.training.model_copy(update={"tensorboard": False}),
        }
    )
    paths: Any = {"data": {"train", "dev"}, "encoder": {"vectors"}, "model": {"init"}}
    settings = config.model_dump(exclude=paths, exclude_defaults=True)
    sums = checksums(config)
    train = [sums["train"][file] for file in find_files(config.data.train)]  # With any repeats.
    data = [train, list(sums["dev"].values()), list(sums["vectors"].values())]
    if "init" in sums:
        data.append(list(sums["init"].values()))
    digest = hashlib.sha256(json.dumps([settings, data], sort_keys=True).encode())
    return digest.hexdigest()[:_IDENTITY_LENGTH]


class _Folders:
    """Finds a run's folder by its identity, whatever the command that made it called it."""

    def __init__(self, out: Path) -> None:
        self._out = out
        self._known = {path.name.rpartition("_")[2]: path for path in sorted(out.glob("*_*/"))}

    def of(self, config: Config, words: list[str]) -> Path:
        name = re.sub(r"[^\w.=-]+", "-", "_".join(words)).lstrip(".-")
        name = name.encode()[:_MAX_NAME_BYTES].decode(errors="ignore")
        identity = identity_of(config)
        return self._known.setdefault(identity, self._out / f"{name}_{identity}")


def _names_of(paths: Sequence[PathLike]) -> list[str]:
    """Call each config by its file's stem, or where two share that, by its whole path."""
    for path, count in Counter(map(str, paths)).items():
        if count > 1:
            raise SpanwiseError(f"{path}: this config is given {count} times")
    stems = Counter(Path(path).stem for path in paths)
    return [str(path) if stems[Path(path).stem] > 1 else Path(path).stem for path in paths]


def _points(
    path: PathLike, file: ConfigFile, grid: dict[str, list[Any]], overrides: Mapping[str, Any]
) -> Iterator[tuple[dict[str, Any], Config]]:
    for values in product(*grid.values()):
        point = dict(zip(grid, values, strict=True))
        try:
            config = with_absolute_paths(file.run_config({**overrides, **point}))
        except SpanwiseError as error:
            raise SpanwiseError(f"{path}: {f'at {point}: ' if point else ''}{error}") from None
        if not (config.data.dev or config.data.test):
            raise SpanwiseError(f"{path}: a sweep compares scores; give --dev, or set data.dev")
        find_files(config.data.test)
        yield point, config


def _warn_of_misleading_axes(
    path: PathLike, grid: dict[str, list[Any]], configs: list[Config]
) -> None:
    for key in (key for key, values in grid.items() if len(values) > 1):
        deaf = dict.fromkeys(config.model.kind for config in configs if ignores(config, key))
        if key == "model.kind":
            log.warning(
                "%s: a sweep over model.kind gives every kind this one config's settings, and not "
                "its own recipe; to compare kinds, name their configs, as in: sweep pcfg span",
                path,
            )
        elif deaf:
            message = "%s: the kind %s ignores %s, so its rows will be equal"
            log.warning(message, path, " or ".join(deaf), key)
