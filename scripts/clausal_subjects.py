"""Make trees whose subjects are clauses, which text has too few of for a small network to learn."""

import random

import click

import spanwise
from spanwise import Tree
from spanwise.trees.tree import fold, with_words

_LONGEST_CLAUSE = 5
_LONGEST_SENTENCE = 14
_CLAUSE = "@S <: (VP [ <... { TO ; (VP <, VB) } | <, VBG ]) !<< /^(SBAR|WH|[.,:])/"
# "That helps" and "Does it matter?" can take a clause as subject, but "It seems that ..." cannot.
_SUBJECT = (
    "NP-SBJ <: (PRP|DT < /^(?i:it|that|this)$/) !. /^['\u2019s]s?$/ >> (ROOT !<< @SBAR|TO) "
    "[ > (S > ROOT < (VP <, VBZ)) | > SQ $- (VBZ !< /^['\u2019s]s?$/) ]"
)


@click.command()
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
@click.option("--seed", default=0, show_default=True)
def clausal_subjects(paths: tuple[str, ...], seed: int) -> None:
    """Print short trees in which a clause from another tree replaces the subject "it" or "that".

    The trees must have function tags.
    """
    clauses: dict[str, list[Tree]] = {"TO": [], "VBG": []}
    frames = []
    for tree in spanwise.read_trees(paths, keep_function_tags=True):
        for match in tree.search(_CLAUSE):
            if isinstance(match.node, Tree) and match.end - match.start <= _LONGEST_CLAUSE:
                clauses[match.node.tags()[0]].append(match.node)
        if len(tree.leaves()) <= _LONGEST_SENTENCE:
            frames += [(tree, match) for match in tree.search(_SUBJECT)[:1]]
    rng = random.Random(seed)
    for tree, subject in frames:
        # Only a gerund can be the subject of a question.
        is_infinitive = subject.start == 0 and rng.random() < 0.5
        clause = rng.choice(clauses["TO" if is_infinitive else "VBG"])
        first, *others = clause.leaves()
        first = first.capitalize() if subject.words[0].istitle() else first.lower()
        label = "S-SBJ" if is_infinitive else "S-NOM-SBJ"
        print(
            _replaced(
                tree, subject.node, with_words(Tree(label, clause.children), [first, *others])
            )
        )


def _replaced(tree: Tree, old: Tree | str, new: Tree) -> Tree:
    return fold(tree, lambda node, children: new if node is old else Tree(node.label, children))


if __name__ == "__main__":
    clausal_subjects()
