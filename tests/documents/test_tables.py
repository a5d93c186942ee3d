import json

import pytest

import spanwise


@pytest.fixture
def parse(cli, sample_model):
    return lambda *arguments, **given: cli("parse", "--model", sample_model, *arguments, **given)


@pytest.fixture
def rows(parse, write):
    def rows(content, kind="csv", column="text"):
        path = write(content, "table")
        done = parse(path, "--input", kind, "--column", column, "--format", "json")
        if done.code:
            return done.err.replace(str(path), "table")
        records = map(json.loads, done.out.splitlines())
        return [(own["row"], own["text"], own["fields"]) for own in records]

    return rows


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("title", ["", "Text", "Cafés|2024|\r\n||"])
def test_a_sheet_as_spreadsheets_save_it(rows, encoding, delimiter, title):
    lines = title.split("\r\n") if title else []
    above = len(lines)
    lines += ["id|text|who", '1|"Go, ""Zoë"";\nrun. We won."|a', "2||b", "||", "3|Stop.|"]
    content = "\r\n".join(lines).replace("|", delimiter).encode(encoding)
    assert rows(content) == [
        (above + 2, 'Go, "Zoë";\nrun.', {"id": "1", "who": "a"}),
        (above + 2, "We won.", {"id": "1", "who": "a"}),
        (above + 3, "", {"id": "2", "who": "b"}),
        (above + 5, "Stop.", {"id": "3", "who": ""}),
    ]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ('text\nYes, go.\n\n"No, stay."', [(2, "Yes, go.", {}), (3, "", {}), (4, "No, stay.", {})]),
        ("sep=;\nText ;n\nGo, go.;1,5", [(2, "Go, go.", {"n": "1,5"})]),
        ('text\tn\n"Go," I said.\t1', [(2, '"Go," I said.', {"n": "1"})]),
        (",text,n,n\n0,Go.,1,2", [(2, "Go.", {"column 1": "0", "n": "1", "n (column 4)": "2"})]),
        ('n, text\n1, "Go, go."', [(2, "Go, go.", {"n": "1"})]),
        ("n,text\n", []),
    ],
)
def test_odd_sheets(rows, content, expected):
    assert rows(content) == expected


@pytest.mark.parametrize(
    ("content", "kind", "message"),
    [
        ("Title;\nid;body\n1;Go.", "csv", "no column 'text'; the columns are 'id', 'body'"),
        ("id,kind\n1,text\n2,picture", "csv", "the columns are 'id', 'kind'"),
        ("", "csv", "the table is empty"),
        ("text,text\na,b", "csv", "2 columns are named 'text'"),
        ("id,text\n1,Go.\n2,Yes, go.", "csv", "table:3: row 3 has 3 cells"),
        ('id,text\n1,"Go.\n2,Stay.', "csv", "table:2: this row is not CSV"),
        ('{"text": "Go."}\n{"body": 1}', "jsonl", "table:2: there is no column 'text'"),
        ('{"text": 3}', "jsonl", "table:1: 'text' should be text or tokens, not 3"),
        ('{"text": ["a", " "]}', "jsonl", "table:1: 'text' has a blank token"),
        ('{"text": "Go.",', "jsonl", "table:1:16: "),
        ('[{"text": "Go."}]', "jsonl", "one whole JSON object, not a list"),
        ('{"text": "\\ud83d"}', "jsonl", "half of a character"),
    ],
)
def test_a_bad_table_is_refused(rows, content, kind, message):
    assert message in rows(content, kind)


def test_json_lines(rows):
    content = '{"text": "Go. We won.", "tree": [1]}\n\n{"text": null}\n{"text": ["a", "b."]}\n'
    first = [(1, text, {"tree": [1]}) for text in ("Go.", "We won.")]
    assert rows(content, "jsonl") == [*first, (3, "", {}), (4, "a b.", {})]


def test_several_files_are_named_and_can_be_searched(parse, cli, write):
    first, second = write("The dog barked", "in/<a>.txt"), write("It slept. We left.", "in/b.txt")
    lines = parse(first.parent, "--format", "json").out.splitlines()
    assert [json.loads(line)["file"] for line in lines] == [str(first), str(second), str(second)]
    assert "file" not in json.loads(parse(first, "--format", "json").out)
    trees = parse(first, second).out
    assert trees == f"# file: {first}\n{parse(first).out}# file: {second}\n{parse(second).out}"
    assert cli("search", "TOP", "--count", stdin=trees).out == "3\n"
    assert "&lt;a&gt;.txt</h2>" in parse(first, second, "--format", "html").out
    for constraint in ("0-3", "NOPE:0-1"):
        error = parse(
            write("", "empty"), write("\na b", "c"), "--input", "tokens", "--require", constraint
        )
        assert error.code == 2 and "c:2: " in error.err


def test_a_table_is_not_silently_read_as_prose(parse, write):
    path = write("id,text\n1,Go.", "table.csv")
    assert "add --input csv" in parse(path).err
    assert "--column needs" in parse(path, "--column", "text").err
    assert (
        "choose a column with --column; the columns are 'id'" in parse(path, "--input", "csv").err
    )


def test_labels_and_tags_are_listed(cli, train_on):
    listed = json.loads(cli("info", "english-pcfg", "--labels", "--json").out)
    assert listed["tags"]["VBD"].startswith("verb in the past") and "VBD" not in listed["labels"]
    default = spanwise.load()
    assert all(default.labels().values())
    unglossed_tags = {tag for tag, gloss in default.tags().items() if not gloss}
    assert unglossed_tags <= {"D"}  # That one is a slip in MASC.
    foreign = train_on("(IP (PP (N a) (P b)) (VB c))")
    assert foreign.labels() == {"IP": "", "PP": "", "TOP": ""}
    assert foreign.tags() == {"N": "", "P": "", "VB": ""}


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("left", "(NP (@NP (@NP (DT a) (JJ b)) (NN c)) (RB d))"),
        ("right", "(NP (DT a) (@NP (JJ b) (@NP (NN c) (RB d))))"),
        ("head --horizontal 1", "(NP (DT a) (@NP<JJ (JJ b) (@NP>RB (NN c) (RB d))))"),
    ],
)
def test_binarized_trees(cli, flags, expected):
    tree = "(NP (DT a) (JJ b) (NN c) (RB d))"
    assert (
        cli("convert", "-", "--binarize", *flags.split(), stdin=tree).out == f"(TOP {expected})\n"
    )
