import json
import signal
import subprocess

import pytest

from helpers import FIXTURES, REPO, command_after

MODEL = FIXTURES / "pcfg.model"
CONLLU = (
    "# sent_id = 1\n1-2\tShe's\t_\t_\t_\t_\t_\t_\t_\t_\n1\tShe\t_\t_\t_\t_\t0\t_\t_\t_\n"
    "2\t's\t_\t_\t_\t_\t1\t_\t_\t_\n2.1\tis\t_\t_\t_\t_\t_\t_\t_\t_\n\n1\t#\t_\t_\t_\t_\t0\t_\t_\t_\n"
)
CONLL_2003 = "-DOCSTART- -X- -X- O\n\nShe PRP B-NP B-PER\npainted VBD B-VP O\n"


def parsed(cli, text, *flags):
    run = cli("parse", "--model", MODEL, "--format", "json", *flags, stdin=text)
    assert run.code == 0, run.err
    return [json.loads(line) for line in run.out.splitlines()], run.err


@pytest.mark.parametrize(
    ("text", "flags", "tokens", "notice"),
    [
        (CONLLU, [], [["She", "'s"], ["#"]], "read as --input conllu"),
        (CONLLU, ["--input", "conllu"], [["She", "'s"], ["#"]], ""),
        (CONLL_2003, ["--input", "tokens"], [["She", "painted"]], "read as --input columns"),
        ("# a note\n<DOC>\nShe PRP\n# NN\n", ["--input", "columns"], [["She", "#"]], ""),
        ("She_PRP a/b_NN", ["--input", "tagged"], [["She", "a/b"]], ""),
        ("# my notes\na_b/NN", ["--input", "tagged"], [[], ["a_b"]], ""),
        ("a_DT b_NN c_NN", ["--input", "tokens"], [["a_DT", "b_NN", "c_NN"]], "--input tagged"),
        (
            "# id = 1",
            ["--input", "tokens"],
            [["#", "id", "=", "1"]],
            "1: this looks like a comment",
        ),
        ("# 1 is best", ["--input", "tokens"], [["#", "1", "is", "best"]], ""),
        ("\x1b[1mShe\x1b[0m left", ["--input", "tokens"], [["She", "left"]], ""),
    ],
)
def test_kinds_of_input(text, flags, tokens, notice, cli):
    records, errors = parsed(cli, text, *flags)
    assert [record["tokens"] for record in records] == tokens
    notices = [line for line in errors.splitlines() if "<stdin>" in line]
    assert notice in notices[0] if notice else not notices


@pytest.mark.parametrize(
    "rows",
    [
        "a DT B-NP O\nb NN I-NP B-PER\nc NN B-NP O\nd VB B-VP O",
        "a DT B-NP\nb NN E-NP\nc NN S-NP\nd VB S-VP",
        "a B-NP\nb L-NP\nc I-NP\nd U-VP",
    ],
)
def test_other_schemes_of_chunk_columns(rows, cli, write):
    plain = write("a B-NP\nb I-NP\nc B-NP\nd B-VP", "plain.txt")
    assert json.loads(cli("evaluate", write(rows), plain, "--json").out)["f1"] == 100


def test_a_huge_sentence_is_announced_and_only_partly_tagged(cli, monkeypatch):
    monkeypatch.setattr("spanwise.parsing.model._MOST_TAGGED_WORDS", 500)
    (record,), errors = parsed(cli, "the gate " * 300 + "cook")
    assert "sentence 1 has 601 words, over the limit of 400" in errors
    assert record["tree"].endswith("(DT the) (NN gate) (X cook)))")


def test_a_deep_tree_is_written_as_json(cli, monkeypatch):
    records, _ = parsed(cli, "She painted the gate.")
    dumps = json.dumps

    def shallow(value, **options):
        if "nodes" in value:
            raise RecursionError
        return dumps(value, **options)

    monkeypatch.setattr(json, "dumps", shallow)
    assert parsed(cli, "She painted the gate.")[0] == records


def started(code, *arguments, **options):
    command = [*command_after(code), *arguments]
    return subprocess.Popen(command, stderr=subprocess.PIPE, stdout=subprocess.PIPE, **options)


def test_a_closed_pipe_exits_with_141(write):
    process = started("", "convert", write("(S (N a))\n" * 30_000))
    process.stdout.readline()
    process.stdout.close()
    assert (process.wait(), process.stderr.read()) == (141, b"")


def test_ctrl_c_during_the_imports_is_quiet():
    code = """
import sys
class Interrupt:
    def find_spec(self, name, *_):
        if name in ("click", "spanwise.trees"):
            raise KeyboardInterrupt
sys.meta_path.insert(0, Interrupt())"""
    process = started(code, "--help")
    assert (process.communicate()[1], process.returncode) == (b"", 130)


def test_ctrl_c_does_not_wait_for_compiled_code(write):
    # This stands in for a kernel: it never returns, and no signal can stop it.
    code = """
import ctypes, signal
from spanwise.chart.backends.cpu.dense_passes import DensePasses
def endless(*_):
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    print("busy", flush=True)
    ctypes.CDLL(None).sleep(600)
DensePasses.inside = endless
signal.signal(signal.SIGINT, signal.default_int_handler)"""
    process = started(
        code, "parse", write("gate " * 300), "--model", MODEL, "--device", "cpu", cwd=REPO
    )
    try:
        assert process.stdout.readline() == b"busy\n"
        process.send_signal(signal.SIGINT)
        assert (process.wait(60), process.stderr.read()) == (130, b"")
    finally:
        process.kill()
