import json
from typing import Any

import click

from spanwise.cli import options


@click.command()
@click.argument("gold")
@click.argument("predicted", required=False)
@click.option("--model", metavar="NAME|PATH", help="Parse the gold words with this model.")
@click.option("--prm", metavar="FILE", help="EVALB parameters.  [default: Collins's]")
@click.option("--evalb", is_flag=True, help="Score and report as EVALB does.")
@click.option("--json", "as_json", is_flag=True, help="Print the scores as one JSON object.")
@click.option("--beta", default=1.0, help="The weight of recall in F-beta.  [default: 1]")
@options.exact
@options.decode
@options.beam_width
@options.max_length
@options.skip_broken
@options.encoding
@options.hardware
def evaluate(gold: str, predicted: str | None, model: str | None, **given: Any) -> None:
    """Score PREDICTED trees, or a model's, against GOLD trees."""
    from spanwise.evaluation import evalb, inputs, parseval
    from spanwise.evaluation.params import COLLINS, read_params
    from spanwise.evaluation.scores import format_scores

    if (predicted is None) == (model is None):
        raise click.UsageError("give either a PREDICTED file or --model")
    params = read_params(given["prm"]) if given["prm"] else COLLINS
    parseval.check_beta(given["beta"])
    reading = given["encoding"], given["skip_broken"]
    if predicted is not None:
        read = inputs.read_as_written if given["evalb"] else inputs.read_cleaned
        trees = read(gold, predicted, *reading)
    else:
        from spanwise.experiments.run import predict, read_gold
        from spanwise.parsers.loading import load

        loading = {key: given[key] for key in ("device", "backend", "threads", "max_length")}
        parser = load(model, **loading)
        expected = read_gold([gold], parser._config.cleaning, *reading)
        query = {key: given[key] for key in ("exact", "decode", "beam_width")}
        trees = expected, predict(parser, expected, **query)

    if not given["evalb"]:
        scores = parseval.score(*trees, params, given["beta"])
        print(json.dumps(scores) if given["as_json"] else format_scores(scores))
    elif given["as_json"]:
        print(
            json.dumps(evalb.evalb_scores(evalb.evalb_rows(*trees, params), params, given["beta"]))
        )
    else:
        print(evalb.evalb_report(evalb.evalb_rows(*trees, params), params))
