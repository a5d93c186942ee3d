"""Reading gold and predicted files so that their sentences line up."""

from pathlib import Path

from spanwise.support.files.reading import PathLike, name_of, read_lines
from spanwise.treebanks.brackets import LocatedTree
from spanwise.treebanks.clean import Cleaning, clean, clean_but_for_function_tags
from spanwise.treebanks.dialects import Reading
from spanwise.treebanks.reading import cleaned, read_raw
from spanwise.trees.tree import Tree


def read_cleaned(
    gold_path: PathLike, predicted_path: PathLike, reading: Reading, function_tags: bool = False
) -> tuple[list[LocatedTree], list[LocatedTree]]:
    """Read and clean both files. A gold tree with no words is left out, with its prediction."""
    options = Cleaning()
    raw = list(read_raw([gold_path], reading))
    gold = list(cleaned(raw, options, function_tags))
    clean_tree = clean_but_for_function_tags if function_tags else clean
    predicted = [
        located._replace(tree=clean_tree(located.tree, options))
        for located in read_raw([predicted_path], Reading(reading.encoding))
    ]
    if len(gold) < len(raw) == len(predicted):
        pairs = zip(raw, predicted, strict=True)
        predicted = [found for expected, found in pairs if clean(expected.tree, options).children]
    return gold, _with_blank_lines(predicted, len(gold), predicted_path, reading.encoding)


def read_as_written(
    gold_path: PathLike, predicted_path: PathLike, reading: Reading
) -> tuple[list[LocatedTree], list[LocatedTree]]:
    """Read both files without cleaning them, as EVALB does."""
    gold = list(read_raw([gold_path], reading))
    predicted = list(read_raw([predicted_path], Reading(reading.encoding)))
    return gold, _with_blank_lines(predicted, len(gold), predicted_path, reading.encoding)


def _with_blank_lines(
    predicted: list[LocatedTree], wanted: int, path: PathLike, encoding: str | None
) -> list[LocatedTree]:
    """Add an empty tree for each blank line, if the file has one line for each sentence.

    As in EVALB, such a line stands for a failed parse.
    """
    if not predicted or len(predicted) >= wanted or not Path(path).is_file():
        return predicted
    by_line = {located.line: located for located in predicted}
    blank = {n for n, line in enumerate(read_lines(path, encoding), 1) if not line.strip()}
    if sorted([*by_line, *blank]) != list(range(1, wanted + 1)):
        return predicted
    return [by_line.get(n) or LocatedTree(Tree(""), name_of(path), n) for n in range(1, wanted + 1)]
