"""Stray quotes in tables, and numbers that JSON lacks."""

import json

import pytest

from spanwise import SpanwiseError
from spanwise.documents.tables import read_csv, read_json_lines

SPEECH = ["id\ttext", '1\t"Come here, he said.', "2\tShe stayed.", '3\tThen go away."']
FILLER = [f"{number}\tIt rained." for number in range(250)]


def cells(lines, quoting="auto"):
    return [(row.line, row.content) for row in read_csv(iter(lines), "t", "text", quoting)]


def as_written(lines):
    return [(number, line.partition("\t")[2]) for number, line in enumerate(lines[1:], 2)]


@pytest.mark.parametrize(
    "lines",
    [
        SPEECH,
        [SPEECH[0], *FILLER, *SPEECH[1:]],
        [SPEECH[0], *FILLER, '9\t"Stop," she said.', "10\tWe did."],
        [SPEECH[0], '1\t"Never closed', *FILLER],
    ],
)
def test_a_stray_quote_in_tab_separated_text_is_text(lines, caplog):
    assert cells(lines, "none") == as_written(lines) and not caplog.text
    assert cells(lines) == as_written(lines)
    assert caplog.text.count("--quoting double or none settles it") == 1


def test_the_flag_can_insist_on_quoting():
    assert cells(SPEECH, "double") == [(2, "Come here, he said.\n2\tShe stayed.\n3\tThen go away.")]
    with pytest.raises(SpanwiseError, match=r"t:252: this row is not CSV.*--quoting none"):
        cells([SPEECH[0], *FILLER, '9\t"Stop," she said.'], "double")


def test_a_real_quoted_cell_is_still_read(caplog):
    lines = ["id\ttext", '1\t"Two', 'lines, and ""quotes""."', "2\tMore."]
    assert cells(lines) == [(2, 'Two\nlines, and "quotes".'), (4, "More.")] and not caplog.text


def test_with_commas_rows_that_a_quote_joins_get_a_warning(caplog):
    assert len(cells(["id,text", '1,"Come here.', "2,She stayed.", '3,Then go."'])) == 1
    assert "t:2: a quote joins 3 lines into one row" in caplog.text


def test_the_command_takes_the_flag(cli, sample_model):
    command = "parse", "--model", sample_model, "--format=json", "--input=csv", "--column=text"
    run = cli(*command, "--quoting=none", stdin="\n".join(SPEECH))
    assert [json.loads(line)["row"] for line in run.out.splitlines()] == [2, 3, 4]


def test_fields_that_json_cannot_hold_become_valid():
    line = '{"text": NaN, "a": 1e400, "b": [NaN, -Infinity], "c": 0.5}'
    (row,) = read_json_lines([line], "t", "text")
    assert (row.content, row.fields) == ("", {"a": "1e400", "b": [None, "-Infinity"], "c": 0.5})
