"""SuPar's CRF parser beside the default model, with a network of the same size."""

import json
import subprocess
from pathlib import Path

import spanwise
from benchmarks.measure import isolated, run_spanwise, show
from benchmarks.setting import ONE_CORE, Setting
from spanwise.parsing.model_file import read_model
from spanwise.support.shipped import find_model


def supar_peer(setting: Setting, python: Path | None) -> None:
    """SuPar runs in an environment of its own, with untrained weights."""
    if python is None:
        raise spanwise.SpanwiseError("the section 'supar' needs --supar-python")
    path = find_model(None)
    config, vocabularies, *_ = read_model(path)
    request = {
        "sentences": setting.sentences,
        "encoder": config["encoder"],
        "size": config["span"]["size"],
        "labels": len(vocabularies["chains"]),
    }
    worker = Path(__file__).with_name("supar_worker.py")
    theirs = float(
        subprocess.check_output([python, "-P", worker], input=json.dumps(request), text=True)
    )
    ours = isolated(run_spanwise, path, setting.sentences, ONE_CORE, {}).rate
    rows = [["`english`", ours, ours / theirs], ["SuPar, untrained", theirs, 1]]
    show("SuPar, one thread", ["System", "Sentences/s", "Times SuPar"], rows)
