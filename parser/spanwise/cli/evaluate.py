"""`spanwise evaluate`: score predicted trees or chunks against gold ones."""

import json
import zipfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from spanwise.cli import options
from spanwise.support.files import PathLike
from spanwise.support.output import OutputFile
from spanwise.support.shipped import shipped_models

if TYPE_CHECKING:
    from spanwise.evaluation.params import Params
    from spanwise.parsing.model import Model
    from spanwise.trees.brackets import LocatedTree

    TreePair = tuple[list[LocatedTree], list[LocatedTree]]


@click.command()
@click.argument("gold")
@click.argument("predicted", required=False)
@click.option("--model", metavar="NAME|PATH", help="Parse the gold words with this model.")
@options.encoder
@click.option("--function-tags", is_flag=True, help="Also score tags such as SBJ, one by one.")
@click.option("--prm", metavar="FILE", help="EVALB parameters.  [default: Collins's]")
@click.option("--evalb", is_flag=True, help="Score and report as EVALB does.")
@click.option("--json", "as_json", is_flag=True, help="Print the scores as one JSON object.")
@click.option("--html", metavar="FILE", help="Also write a report, with the worst trees drawn.")
@click.option("--against", metavar="FILE|MODEL|RUN", help="Another system, for a paired bootstrap.")
@click.option("--chunks", is_flag=True, help="Score chunks. A chunker or a column file implies it.")
@click.option("--no-tags", is_flag=True, help="Do not give a chunker the gold tags.")
@click.option("--beta", default=1.0, help="The weight of recall in F-beta.  [default: 1]")
@options.exact
@options.decode
@options.beam_width
@options.max_length
@options.dialect
@options.skip_broken
@options.encoding
@options.hardware
def evaluate(gold: str, predicted: str | None, model: str | None, **given: Any) -> None:
    """Score PREDICTED trees or chunks, or a model's, against GOLD."""
    from spanwise.chunks.reading import holds_columns
    from spanwise.evaluation.params import COLLINS, read_params
    from spanwise.evaluation.parseval import check_beta

    if (predicted is None) == (model is None):
        raise click.UsageError("give either a PREDICTED file or --model")
    if given["encoder"] and not model:
        raise click.UsageError("--encoder goes with --model")
    predicted = predicted and _predictions_if_a_run(predicted)
    given["against"] = given["against"] and _predictions_if_a_run(given["against"])
    params = read_params(given["prm"]) if given["prm"] else COLLINS
    check_beta(given["beta"])
    files = [file for file in (gold, predicted) if file]
    page = OutputFile(given["html"], _inputs(files, model, given)) if given["html"] else None
    loaded = None if model is None else _load_model(model, given, given["encoder"])
    is_chunker = loaded is not None and _is_chunker(loaded)
    if given["chunks"] or is_chunker or any(holds_columns(f, given["encoding"]) for f in files):
        _refuse(given, ["prm", "evalb", "html", "against", "function_tags"], "chunks")
        _print_chunks(gold, predicted, loaded, given)
    elif given["evalb"]:
        _refuse(given, ["html", "against", "function_tags"], "--evalb")
        _print_evalb(_gold_and_predicted(gold, predicted, loaded, given), params, given)
    else:
        _print_brackets(
            gold, _gold_and_predicted(gold, predicted, loaded, given), params, page, given
        )


def _predictions_if_a_run(path: str) -> str:
    """Let the folder of a run stand for its predictions. Any other folder is one of trees."""
    if not Path(path).is_dir():
        return path
    from spanwise.experiments.records import PREDICTIONS, VERSIONS

    return str(Path(path) / PREDICTIONS) if (Path(path) / VERSIONS).is_file() else path


def _inputs(files: list[str], model: str | None, given: dict[str, Any]) -> list[PathLike]:
    """List everything that the command reads."""
    names = [name for name in (model, given["against"], given["prm"]) if name]
    shipped = shipped_models()
    return [*files, *names, *(shipped[name] for name in names if name in shipped)]


def _refuse(given: dict[str, Any], names: list[str], mode: str) -> None:
    for name in names:
        if given[name]:
            raise click.UsageError(f"--{name.replace('_', '-')} does not go with {mode}")


def _load_model(name: str, given: dict[str, Any], encoder: str | None = None) -> "Model":
    from spanwise.kinds.loading import load_model

    return load_model(name, options.hardware_of(given), given["max_length"], encoder)


def _is_chunker(model: "Model") -> bool:
    from spanwise.kinds.loading import kind_of

    return kind_of(model.config).is_chunker


def _gold_and_predicted(
    gold: str, predicted: str | None, model: "Model | None", given: dict[str, Any]
) -> "TreePair":
    """Read the gold trees, and read or make the predicted ones."""
    from spanwise.evaluation import inputs

    reading, function_tags = options.reading_of(given), given["function_tags"]
    if predicted is not None:
        if given["evalb"]:
            return inputs.read_as_written(gold, predicted, reading)
        return inputs.read_cleaned(gold, predicted, reading, function_tags)
    from spanwise.experiments.scoring import predict, read_gold

    assert model
    asked = "exact", "decode", "beam_width", "function_tags"
    query = model.check_query({key: given[key] for key in asked})
    expected = read_gold([gold], model.config.cleaning, reading, function_tags)
    return expected, predict(model, expected, query)


def _print_evalb(trees: "TreePair", params: "Params", given: dict[str, Any]) -> None:
    from spanwise.evaluation.evalb import evalb_report, evalb_rows, evalb_scores

    rows = evalb_rows(*trees, params)
    if given["as_json"]:
        print(json.dumps(evalb_scores(rows, params, given["beta"])))
    else:
        print(evalb_report(rows, params))


def _print_brackets(
    gold: str, trees: "TreePair", params: "Params", page: OutputFile | None, given: dict[str, Any]
) -> None:
    from spanwise.evaluation.bootstrap import format_bootstrap, paired_bootstrap
    from spanwise.evaluation.function_tags import format_function_tag_scores, score_function_tags
    from spanwise.evaluation.pages import report
    from spanwise.evaluation.parseval import compare_all
    from spanwise.evaluation.scores import format_scores, summarize

    expected, predicted = trees
    counts = compare_all(expected, predicted, params)
    scores = summarize(counts, params.cutoff_length, given["beta"])
    text = format_scores(scores)
    if given["function_tags"]:
        scores["function_tags"] = score_function_tags(expected, predicted, params, given["beta"])
        text += f"\n\n{format_function_tag_scores(scores['function_tags'])}"
    if other := given["against"]:
        other_counts = compare_all(expected, _other_system(gold, expected, other, given), params)
        scores["against"] = paired_bootstrap(counts, other_counts)
        text += f"\n\n{format_bootstrap(scores['against'], other)}"
    if page:
        page.write(report(expected, predicted, counts, params).encode())
    print(json.dumps(scores) if given["as_json"] else text)


def _other_system(
    gold: str, expected: "list[LocatedTree]", name: str, given: dict[str, Any]
) -> "list[LocatedTree]":
    """Return the trees of --against, which names a file of trees or a model."""
    is_model_file = Path(name).is_file() and zipfile.is_zipfile(name)
    is_shipped_model = not Path(name).exists() and name in shipped_models()
    if not (is_model_file or is_shipped_model):
        return _gold_and_predicted(gold, name, None, given)[1]
    from spanwise.experiments.scoring import predict
    from spanwise.parsing.results import Query

    return predict(_load_model(name, given), expected, Query())


def _print_chunks(
    gold: str, predicted: str | None, model: "Model | None", given: dict[str, Any]
) -> None:
    from spanwise.chunks.reading import read_chunked
    from spanwise.chunks.scoring import format_chunk_scores, score_chunks
    from spanwise.trees.clean import Cleaning
    from spanwise.trees.treebank import Reading

    cleaning = model.config.cleaning if model else Cleaning()
    expected = list(read_chunked([gold], cleaning, options.reading_of(given)))
    if model:
        from spanwise.experiments.scoring import predict_chunks

        found = predict_chunks(model, expected, with_tags=not given["no_tags"])
    else:
        found = list(read_chunked([str(predicted)], cleaning, Reading(given["encoding"])))
    scores = score_chunks(expected, found, given["beta"])
    print(json.dumps(scores) if given["as_json"] else format_chunk_scores(scores))
