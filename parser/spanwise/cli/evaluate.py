import json
import zipfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from spanwise.cli import options

if TYPE_CHECKING:
    from spanwise.evaluation.params import Params
    from spanwise.parsing.parser import Parser
    from spanwise.trees.brackets import LocatedTree

    Trees = tuple[list[LocatedTree], list[LocatedTree]]


@click.command()
@click.argument("gold")
@click.argument("predicted", required=False)
@click.option("--model", metavar="NAME|PATH", help="Parse the gold words with this model.")
@click.option("--prm", metavar="FILE", help="EVALB parameters.  [default: Collins's]")
@click.option("--evalb", is_flag=True, help="Score and report as EVALB does.")
@click.option("--json", "as_json", is_flag=True, help="Print the scores as one JSON object.")
@click.option("--html", metavar="FILE", help="Also write a report, with the worst trees drawn.")
@click.option("--against", metavar="FILE|MODEL", help="Another system, for a paired bootstrap.")
@click.option("--chunks", is_flag=True, help="Score chunks. A chunker or a column file implies it.")
@click.option("--no-tags", is_flag=True, help="Do not give a chunker the gold tags.")
@click.option("--beta", default=1.0, help="The weight of recall in F-beta.  [default: 1]")
@options.exact
@options.decode
@options.beam_width
@options.max_length
@options.skip_broken
@options.encoding
@options.hardware
def evaluate(gold: str, predicted: str | None, model: str | None, **given: Any) -> None:
    """Score PREDICTED trees or chunks, or a model's, against GOLD."""
    from spanwise.chunks.reading import holds_columns
    from spanwise.evaluation.params import COLLINS, read_params
    from spanwise.evaluation.parseval import check_beta
    from spanwise.support.files import check_writable

    if (predicted is None) == (model is None):
        raise click.UsageError("give either a PREDICTED file or --model")
    params = read_params(given["prm"]) if given["prm"] else COLLINS
    check_beta(given["beta"])
    if given["html"]:
        check_writable(given["html"])
    parser = None if model is None else _load(model, given)
    is_chunker = parser and parser._config.model.kind == "chunker"
    files = [file for file in (gold, predicted) if file]
    if given["chunks"] or is_chunker or any(holds_columns(f, given["encoding"]) for f in files):
        _refuse(given, ["prm", "evalb", "html", "against"], "chunks")
        _chunks(gold, predicted, parser, given)
    elif given["evalb"]:
        _refuse(given, ["html", "against"], "--evalb")
        _evalb(_trees(gold, predicted, parser, given), params, given)
    else:
        _brackets(gold, _trees(gold, predicted, parser, given), params, given)


def _refuse(given: dict[str, Any], names: list[str], mode: str) -> None:
    for name in filter(given.get, names):
        raise click.UsageError(f"--{name} does not go with {mode}")


def _load(model: str, given: dict[str, Any]) -> "Parser":
    from spanwise.kinds.loading import load

    return load(
        model, **{key: given[key] for key in ("device", "backend", "threads", "max_length")}
    )


def _trees(gold: str, predicted: str | None, parser: "Parser | None", given: Any) -> "Trees":
    from spanwise.evaluation import inputs

    reading = given["encoding"], given["skip_broken"]
    if predicted is not None:
        read = inputs.read_as_written if given["evalb"] else inputs.read_cleaned
        return read(gold, predicted, *reading)
    from spanwise.experiments.run import predict, read_gold

    assert parser
    expected = read_gold([gold], parser._config.cleaning, *reading)
    query = {key: given[key] for key in ("exact", "decode", "beam_width")}
    return expected, predict(parser, expected, **query)


def _evalb(trees: "Trees", params: "Params", given: dict[str, Any]) -> None:
    from spanwise.evaluation.evalb import evalb_report, evalb_rows, evalb_scores

    rows = evalb_rows(*trees, params)
    as_json = given["as_json"]
    print(
        json.dumps(evalb_scores(rows, params, given["beta"]))
        if as_json
        else evalb_report(rows, params)
    )


def _brackets(gold: str, trees: "Trees", params: "Params", given: dict[str, Any]) -> None:
    from spanwise.evaluation.bootstrap import format_bootstrap, paired_bootstrap
    from spanwise.evaluation.parseval import compare_all
    from spanwise.evaluation.scores import format_scores, summarize

    counts = compare_all(*trees, params)
    scores = summarize(counts, params.cutoff_length, given["beta"])
    text = format_scores(scores)
    if other := given["against"]:
        theirs = compare_all(trees[0], _other_system(gold, trees[0], other, given), params)
        scores["against"] = paired_bootstrap(counts, theirs)
        text += f"\n\n{format_bootstrap(scores['against'], other)}"
    if given["html"]:
        from spanwise.evaluation.pages import report
        from spanwise.support.files import replace_file

        replace_file(given["html"], report(*trees, counts, params).encode())
    print(json.dumps(scores) if given["as_json"] else text)


def _other_system(gold: str, expected: "list[LocatedTree]", name: str, given: Any) -> "list[LocatedTree]":
    from spanwise.support.shipped import shipped

    if (Path(name).is_file() and zipfile.is_zipfile(name)) or (
        not Path(name).exists() and name in shipped("models", ".model")
    ):
        from spanwise.experiments.run import predict

        return predict(_load(name, given), expected)
    return _trees(gold, name, None, given)[1]


def _chunks(gold: str, predicted: str | None, parser: "Parser | None", given: Any) -> None:
    from spanwise.chunks.reading import read_chunked
    from spanwise.chunks.scoring import format_chunk_scores, score_chunks
    from spanwise.trees.clean import Cleaning

    cleaning = parser._config.cleaning if parser else Cleaning()
    expected = list(read_chunked([gold], cleaning, given["encoding"], given["skip_broken"]))
    if parser:
        from spanwise.experiments.run import predict_chunks

        found = predict_chunks(parser, expected, with_tags=not given["no_tags"])
    else:
        found = list(read_chunked([str(predicted)], cleaning, given["encoding"]))
    scores = score_chunks(expected, found, given["beta"])
    print(json.dumps(scores) if given["as_json"] else format_chunk_scores(scores))
