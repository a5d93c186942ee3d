"""The table of kinds."""

from collections import Counter

import spanwise
from helpers import SAMPLE
from spanwise.kinds.loading import KINDS, Kind
from spanwise.parsing.model import Model
from spanwise.parsing.model_file import ModelParts
from spanwise.parsing.results import Result


class FlatModel(Model):
    """Puts every word under an S, with the treebank's most common tag."""

    description = "a flat model"
    query_options = frozenset()

    def __init__(self, config, tag, hardware):
        super().__init__(config, hardware)
        self.tag = tag

    @classmethod
    def train(cls, config, data):
        ((tag, _),) = Counter(tag for tree in data.trees for tag in tree.tags()).most_common(1)
        return cls(config, tag, data.hardware)

    @classmethod
    def from_parts(cls, config, parts, hardware):
        return cls(config, parts.vocabularies["tag"], hardware)

    def to_parts(self):
        return ModelParts(self.config.model_dump(), {"tag": self.tag}, {})

    def guess_tags(self, tokens):
        return [self.tag] * len(tokens)

    def decode(self, sentences, query):
        def flat_tree(tokens):
            words = [spanwise.Tree(self.tag, [token]) for token in tokens]
            return spanwise.Tree("TOP", [spanwise.Tree("S", words)])

        return [Result(each.tokens, flat_tree(each.tokens), 0.0) for each in sentences]


def test_one_row_gives_a_new_kind_to_every_command(cli, write, tmp_path, monkeypatch):
    monkeypatch.setitem(KINDS, "flat", Kind(f"{__name__}:FlatModel"))
    config = write('model.kind = "flat"', "flat.toml")
    trees = write("(S (N Owls) (V hunt) (N mice))")
    model = tmp_path / "flat.model"
    trained = cli("train", config, "--train", trees, "--dev", trees, "--out", model)
    assert trained.out.startswith("dev F1 100.00")
    assert cli("parse", "--model", model, stdin="Dogs bark").out == "(TOP (S (N Dogs) (N bark)))\n"
    assert cli("evaluate", SAMPLE / "dev.mrg", "--model", model).code == 0
    assert "flat" in cli("info", model).out
    refused = cli("parse", "--model", model, "--k-best", 2, stdin="Dogs bark")
    assert "a flat model has no option 'k_best'" in refused.err
