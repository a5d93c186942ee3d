"""`spanwise evaluate`: score predicted trees or chunks against gold ones."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import click

from spanwise.chart.backends import Hardware
from spanwise.cli import options
from spanwise.languages.defaults import DEFAULT_SCORING, DEFAULT_UNSCORED_IN_INDUCTION
from spanwise.parsing.query import Query
from spanwise.support.files.output import OutputFile
from spanwise.support.files.reading import PathLike
from spanwise.support.shipped import shipped_models
from spanwise.treebanks.dialects import Reading

if TYPE_CHECKING:
    from spanwise.languages.language import Params
    from spanwise.parsing.config import Config
    from spanwise.parsing.model import Model
    from spanwise.training.comparing import Source
    from spanwise.treebanks.brackets import LocatedTree

    TreePair = tuple[list[LocatedTree], list[LocatedTree]]


class _Systems(NamedTuple):
    """The gold trees, and how to read or make the predictions that are scored against them."""

    gold: str
    query: Query
    reading: Reading
    hardware: Hardware
    max_length: int | None
    trust_code: bool

    def load(self, names: list[str], encoder: str | None = None) -> "Model":
        from spanwise.kinds.loading import load_model

        return load_model(names, self.hardware, self.max_length, encoder, self.trust_code)

    def trees(self, system: "str | Model", as_written: bool = False) -> "TreePair":
        """Read the gold trees, and read the predicted ones from a file or make them."""
        from spanwise.evaluation import inputs

        function_tags = self.query.function_tags
        if isinstance(system, str):
            if as_written:
                return inputs.read_as_written(self.gold, system, self.reading)
            return inputs.read_cleaned(self.gold, system, self.reading, function_tags)
        from spanwise.training.scoring import predict, read_gold

        query = system.check_query(self.query.options)
        expected = read_gold([self.gold], system.config.cleaning, self.reading, function_tags)
        return expected, predict(system, expected, query)

    def source(self, name: str) -> "Source":
        """See whether a name is that of trees, of a model or of a run."""
        from spanwise.training.comparing import source_of

        return source_of(name, self.gold)

    def other_trees(self, source: "Source", expected: "list[LocatedTree]") -> "list[LocatedTree]":
        """Read or make the trees of --against."""
        if not source.is_model:
            return self.trees(source.path)[1]
        from spanwise.training.scoring import predict

        return predict(self.load([source.path]), expected, Query())

    def chunks(self, system: "str | Model", with_tags: bool) -> "TreePair":
        """Read the gold chunks, and read or make the predicted ones."""
        from spanwise.chunks.reading import read_chunked
        from spanwise.treebanks.clean import Cleaning

        cleaning = Cleaning() if isinstance(system, str) else system.config.cleaning
        expected = list(read_chunked([self.gold], cleaning, self.reading))
        if isinstance(system, str):
            return expected, list(read_chunked([system], cleaning, Reading(self.reading.encoding)))
        from spanwise.training.scoring import predict_chunks

        return expected, predict_chunks(system, expected, with_tags)


class _Report(NamedTuple):
    """What to score and to print. The fields are the values of the options with those names."""

    function_tags: bool
    prm: str | None
    evalb: bool
    as_json: bool
    html: str | None
    against: str | None
    errors: bool
    chunks: bool
    no_tags: bool
    unsupervised: bool
    beta: float


@click.command()
@click.argument("gold")
@click.argument("predicted", required=False)
@click.option("--model", metavar="NAME|PATH", help="Parse the gold words with this model.")
@options.ensemble
@options.encoder
@options.trust_code
@click.option("--function-tags", is_flag=True, help="Also score tags such as SBJ, one by one.")
@click.option("--prm", metavar="FILE", help="EVALB parameters.  [default: Collins's]")
@click.option("--evalb", is_flag=True, help="Score and report as EVALB does.")
@click.option("--json", "as_json", is_flag=True, help="Print the scores as one JSON object.")
@click.option("--html", metavar="FILE", help="Also write a report, with the worst trees drawn.")
@click.option("--against", metavar="FILE|MODEL|RUN", help="Another system, for a paired bootstrap.")
@click.option("--errors", is_flag=True, help="Also sort the wrong brackets by construction.")
@click.option("--chunks", is_flag=True, help="Score chunks. A chunker or a column file implies it.")
@click.option("--no-tags", is_flag=True, help="Do not give a chunker the gold tags.")
@click.option("--unsupervised", is_flag=True, help="Score induced trees. A neural PCFG implies it.")
@click.option("--beta", default=1.0, help="The weight of recall in F-beta.  [default: 1]")
@options.query("exact", "decode", "beam_width")
@options.max_length
@options.dialect
@options.skip_broken
@options.encoding
@options.hardware
@options.grouped(query=Query, reading=Reading, hardware=Hardware, systems=_Systems, report=_Report)
def evaluate(
    predicted: str | None,
    model: str | None,
    ensemble: tuple[str, ...],
    encoder: str | None,
    systems: _Systems,
    report: _Report,
) -> None:
    """Score PREDICTED trees or chunks, or a model's, against GOLD."""
    from spanwise.chunks.reading import holds_columns
    from spanwise.evaluation.params import read_params
    from spanwise.evaluation.parseval import check_beta

    if (predicted is None) == (model is None):
        raise click.UsageError("give either a PREDICTED file or --model")
    if (encoder or ensemble) and not model:
        raise click.UsageError(f"{'--encoder' if encoder else '--ensemble'} goes with --model")
    models = [] if model is None else [model, *ensemble]
    config = None
    if predicted and Path(predicted).is_dir():
        predicted, is_model, config = systems.source(predicted)
        if is_model:
            models, predicted = [predicted], None
    params = read_params(report.prm) if report.prm else None
    check_beta(report.beta)
    files = [file for file in (systems.gold, predicted) if file]
    page = OutputFile(report.html, _inputs(files, models, report)) if report.html else None
    loaded = systems.load(models, encoder) if models else None
    params = params or (loaded.language.scoring if loaded else DEFAULT_SCORING)
    system = loaded or str(predicted)
    has_columns = (holds_columns(file, systems.reading.encoding) for file in files)
    if report.unsupervised or (loaded and loaded.is_unsupervised):
        _refuse("--unsupervised", prm=report.prm, evalb=report.evalb, chunks=report.chunks)
        _refuse("--unsupervised", html=page, against=report.against, beta=report.beta != 1)
        _refuse("--unsupervised", function_tags=report.function_tags, errors=report.errors)
        _print_unsupervised(systems.trees(system), loaded, report)
    elif report.chunks or (loaded and _is_chunker(loaded)) or any(has_columns):
        _refuse("chunks", prm=report.prm, evalb=report.evalb)
        _refuse("chunks", html=page, against=report.against, function_tags=report.function_tags)
        _refuse("chunks", errors=report.errors)
        _print_chunks(systems.chunks(system, with_tags=not report.no_tags), report)
    elif report.evalb:
        _refuse("--evalb", html=page, against=report.against, function_tags=report.function_tags)
        _refuse("--evalb", errors=report.errors)
        _print_evalb(systems.trees(system, as_written=True), params, report)
    else:
        _print_brackets(systems, system, loaded.config if loaded else config, params, page, report)


def _inputs(files: list[str], models: list[str], report: _Report) -> list[PathLike]:
    """List everything that the command reads."""
    names = [name for name in (*models, report.against, report.prm) if name]
    shipped = shipped_models()
    return [*files, *names, *(shipped[name] for name in names if name in shipped)]


def _refuse(mode: str, **values: object) -> None:
    for name, value in values.items():
        if value:
            raise click.UsageError(f"{options.flag_of(name)} does not go with {mode}")


def _is_chunker(model: "Model") -> bool:
    from spanwise.kinds.loading import kind_of

    return kind_of(model.config).is_chunker


def _print_evalb(trees: "TreePair", params: "Params", report: _Report) -> None:
    from spanwise.evaluation.evalb import evalb_report, evalb_rows, evalb_scores

    rows = evalb_rows(*trees, params)
    if report.as_json:
        print(json.dumps(evalb_scores(rows, params, report.beta)))
    else:
        print(evalb_report(rows, params))


def _print_brackets(
    systems: _Systems,
    system: "str | Model",
    config: "Config | None",
    params: "Params",
    page: OutputFile | None,
    report: _Report,
) -> None:
    from spanwise.evaluation.bootstrap import bracket_counts, format_bootstrap, significance
    from spanwise.evaluation.error_analysis import analyse_errors, format_errors
    from spanwise.evaluation.function_tags import format_function_tag_scores, score_function_tags
    from spanwise.evaluation.parseval import compare_all
    from spanwise.evaluation.report import report_page
    from spanwise.evaluation.scores import format_scores, summarize

    expected, predicted = systems.trees(system)
    counts = compare_all(expected, predicted, params)
    scores = summarize(counts, params.cutoff_length, report.beta)
    text = format_scores(scores)
    if report.function_tags:
        scores["function_tags"] = score_function_tags(expected, predicted, params, report.beta)
        text += f"\n\n{format_function_tag_scores(scores['function_tags'])}"
    language = config.language_name if config else None
    other_errors = None
    if report.against:
        from spanwise.training.comparing import warn_of_one_seed

        source = systems.source(report.against)
        other = systems.other_trees(source, expected)
        other_counts = compare_all(expected, other, params)
        scores["against"] = significance([bracket_counts(counts)], [bracket_counts(other_counts)])
        text += f"\n\n{format_bootstrap(scores['against'], report.against)}"
        warn_of_one_seed([config, source.config])
        if report.errors:
            other_errors = analyse_errors(expected, other, params, language)
            scores["against"]["errors"] = other_errors
    if report.errors:
        scores["errors"] = analyse_errors(expected, predicted, params, language)
        text += f"\n\n{format_errors(scores['errors'], other_errors)}"
    if page:
        page.write(report_page(expected, predicted, counts, params).encode())
    print(json.dumps(scores) if report.as_json else text)


def _print_unsupervised(trees: "TreePair", model: "Model | None", report: _Report) -> None:
    from spanwise.evaluation.unsupervised import format_unsupervised, score_unsupervised

    unscored = model.language.unscored_in_induction if model else DEFAULT_UNSCORED_IN_INDUCTION
    scores = score_unsupervised(*trees, unscored)
    print(json.dumps(scores) if report.as_json else format_unsupervised(scores))


def _print_chunks(chunks: "TreePair", report: _Report) -> None:
    from spanwise.chunks.scoring import format_chunk_scores, score_chunks

    scores = score_chunks(*chunks, report.beta)
    print(json.dumps(scores) if report.as_json else format_chunk_scores(scores))
