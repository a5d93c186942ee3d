import pytest

from helpers import REPO, read_config
from spanwise import SpanwiseError
from spanwise.training.config_file import parse_override


@pytest.mark.parametrize("path", sorted((REPO / "configs").rglob("*.toml")), ids=lambda p: p.name)
def test_shipped_configs_are_valid(path):
    assert read_config(path).data.train


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[grammar]\nvertcal = 2", ":2: unknown key 'grammar.vertcal'; did you mean 'vertical'"),
        ("seed = 1\n[gramar]\nvertical = 2", ":2: unknown key 'gramar'"),
        ('[grammar]\n\nvertical = "2"', ":3: 'grammar.vertical': should be a valid integer"),
        ("grammar.vertical = true", ":1: 'grammar.vertical': should be a valid integer"),
        ("[grammar]\nhorizontal = -1", ":2: 'grammar.horizontal': should be a whole number"),
        ('[grammar]\nbinarize = "up"', ":2: 'grammar.binarize': should be 'left', 'right' or"),
        ('[grammar]\nhead_tags = ["NP", 3]', ":2: 'grammar.head_tags': should be a valid string"),
        ('[grammar]\nhead_rules = { NP = ["up N"] }', ":2: 'grammar.head_rules': each step"),
        (
            '\n[model]\nkind = "crf"',
            ":3: 'model.kind': should be 'pcfg', .* or 'ensemble', not 'crf'",
        ),
        ("[data]\nweights = [1, 0]", ":2: 'data.weights': should be greater than 0"),
        ("grammar = 3", ":1: 'grammar': should be a table"),
        ("seed = 1\nseed 2", ": not valid TOML: .*line 2"),
    ],
)
def test_errors_name_the_key_and_line(write, text, message):
    with pytest.raises(SpanwiseError, match=f"my.toml{message}"):
        read_config(write(text, "my.toml"))


def test_overrides_and_paths(write, tmp_path):
    path = write('[data]\ntrain = "../trees"\ndev = ["a"]', "configs/my.toml")
    texts = ["grammar.vertical=3", "grammar.binarize=head", 'grammar.head_tags=["S"]', "data.dev=b"]
    config = read_config(path, dict(map(parse_override, texts)))
    assert (config.data.train, config.data.dev) == ([str(tmp_path / "trees")], ["b"])
    grammar = config.grammar
    assert (grammar.vertical, grammar.binarize, grammar.head_tags) == (3, "head", ["S"])
    for key in ("grammar.depth", "seed.value"):
        with pytest.raises(SpanwiseError, match=f"unknown key '{key}'"):
            read_config(path, {key: 1})


def test_a_config_extends_others_with_paths_from_where_they_are_written(write, tmp_path):
    write('seed = 3\n[data]\ntrain = "t"\n[grammar]\nvertical = 2\nhorizontal = 1', "a/base.toml")
    write("[grammar]\nhorizontal = 2", "other.toml")
    own = 'extends = ["a/base.toml", "other.toml"]\n[data]\ndev = "d"\n[grammar]\nvertical = 3'
    config = read_config(write(own, "own.toml"))
    assert (config.seed, config.grammar.vertical, config.grammar.horizontal) == (3, 3, 2)
    assert (config.data.train, config.data.dev) == ([str(tmp_path / "a/t")], [str(tmp_path / "d")])


@pytest.mark.parametrize(
    ("base", "message"),
    [
        ('\nextends = "own.toml"', "base.toml:2: extending .*own.toml goes round in a circle"),
        ('extends = "gone.toml"', "base.toml:1: there is no config"),
        ("extends = [1]", "base.toml:1: 'extends' should name config files"),
        ("[grammar]\nvertcal = 2", "base.toml:2: unknown key"),
    ],
)
def test_a_fault_in_an_extended_config_names_that_file(base, message, write):
    write(base, "base.toml")
    with pytest.raises(SpanwiseError, match=message):
        read_config(write('extends = "base.toml"', "own.toml"))


def test_weights_go_with_the_corpora_that_they_belong_to(write):
    base = write('[data]\ntrain = ["a", "b"]\nweights = [1, 0.5]', "base.toml")
    assert read_config(base).data.weights == [1, 0.5]
    assert read_config(base, {"data.train": "mine"}).data.weights == []
    assert read_config(base, {"data.weights": [3], "data.train": "mine"}).data.weights == [3]
    assert read_config(write('extends = "base.toml"\nseed = 1', "x.toml")).data.weights == [1, 0.5]
    assert (
        read_config(write('extends = "base.toml"\ndata.train = "c"', "x.toml")).data.weights == []
    )
