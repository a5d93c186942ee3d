"""Scoring function tags, as Blaheta and Charniak (2000) do.

A tag is judged only on the phrases that both trees have, so that a wrong bracket does not also
count as a wrong role. A second score judges each tag among all phrases, which is what someone who
lists the subjects of a text would see.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import chain

from tabulate import tabulate

from spanwise.errors import SpanwiseError
from spanwise.evaluation.compare import Bracket, kept_words, scored_brackets
from spanwise.evaluation.scores import Metrics, bracket_scores
from spanwise.languages.language import Params
from spanwise.treebanks.brackets import LocatedTree
from spanwise.trees.function_tags import FunctionTags, function_tags_of
from spanwise.trees.tree import Tree


class _Counts:
    """How often each tag is in the gold trees, in the predicted ones, and in both."""

    def __init__(self) -> None:
        self.matched, self.gold, self.predicted = Counter[str](), Counter[str](), Counter[str]()

    def add(self, gold: Sequence[FunctionTags], predicted: Sequence[FunctionTags]) -> None:
        """Count the tags of the phrases that have one label and one span."""
        gold_tags, predicted_tags = Counter(chain(*gold)), Counter(chain(*predicted))
        self.matched += gold_tags & predicted_tags
        self.gold += gold_tags
        self.predicted += predicted_tags

    def scores(self, tags: Sequence[str], beta: float) -> Metrics:
        """Score some tags together."""
        counters = self.matched, self.gold, self.predicted
        matched, gold, predicted = (sum(counter[tag] for tag in tags) for counter in counters)
        return bracket_scores(matched, gold, predicted, beta)


def score_function_tags(
    gold: Sequence[LocatedTree], predicted: Sequence[LocatedTree], params: Params, beta: float
) -> Metrics:
    """Score trees whose words are known to agree.

    The total leaves out a tag that no gold tree has, since that treebank may not annotate it.
    """
    shared, everywhere = _Counts(), _Counts()
    for expected, found in zip(gold, predicted, strict=True):
        kept = kept_words(expected.tree, params)
        wanted, given = (_tags_by_bracket(side.tree, kept, params) for side in (expected, found))
        for bracket in wanted.keys() | given.keys():
            everywhere.add(wanted[bracket], given[bracket])
            both = min(len(wanted[bracket]), len(given[bracket]))
            shared.add(wanted[bracket][:both], given[bracket][:both])
    if not everywhere.gold:
        raise SpanwiseError(f"{gold[0].file}: the gold trees have no function tags to score")
    tags = sorted(
        everywhere.gold | everywhere.predicted, key=lambda tag: (-everywhere.gold[tag], tag)
    )
    by_tag = {
        tag: shared.scores([tag], beta) | {"all_phrases": everywhere.scores([tag], beta)}
        for tag in tags
    }
    annotated = list(everywhere.gold)
    all_phrases = everywhere.scores(annotated, beta)
    return shared.scores(annotated, beta) | {"all_phrases": all_phrases, "by_tag": by_tag}


def format_function_tag_scores(scores: Metrics) -> str:
    """Write the result of `score_function_tags` as a table."""
    keys = "gold", "predicted", "precision", "recall", "f1"
    rows = [
        [name, *(row[key] for key in keys), row["all_phrases"]["f1"]]
        for name, row in [("All", scores), *scores["by_tag"].items()]
    ]
    headers = ["Function tag", *(key.capitalize() for key in keys), "F1 among all phrases"]
    return tabulate(rows, headers, floatfmt=".2f", disable_numparse=[0])


def _tags_by_bracket(
    tree: Tree, kept: list[bool], params: Params
) -> dict[Bracket, list[FunctionTags]]:
    """Return the tags of each bracket that counts. A unary chain may repeat a bracket."""
    labels = [label for label, _, _ in tree.spans()]
    tags: dict[Bracket, list[FunctionTags]] = defaultdict(list)
    for position, bracket in scored_brackets(tree, kept, params).items():
        tags[bracket].append(function_tags_of(labels[position]))
    return tags
