#!/usr/bin/env python3
"""Fuzz one reader with atheris, which must be installed first.

    python scripts/fuzz_readers.py trees build/corpus/trees -max_total_time=600 -timeout=10

The reader is trees, tables, grammars or patterns. The folder keeps the inputs that reached new
code, and the other arguments go to libFuzzer. A run stops at the first input that raises anything
but a SpanwiseError, that is too slow, or whose written form reads back as something else.
"""

import io
import json
import logging
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["spanwise"]):
    from spanwise import Grammar, SpanwiseError, Tree, read_trees
    from spanwise.documents.tables import read_csv, read_json_lines
    from spanwise.languages.defaults import DEFAULT_HEADS
    from spanwise.support.files.reading import read_lines
    from spanwise.treebanks.dialects import DIALECT_NAMES
    from spanwise.trees.search.nodes import Nodes
    from spanwise.trees.search.pattern_files import read_pattern_file

_FOLDER = tempfile.TemporaryDirectory()
_FILE = Path(_FOLDER.name) / "input"
_TREE = Tree.fromstring(
    "(TOP (S (NP-SBJ (DT The) (NN cat)) (VP (VBD sat) (PP (IN on) (NP (PRP it)))) (. .)))"
)


def _saved(content: bytes) -> Path:
    _FILE.write_bytes(content)
    return _FILE


def trees(choice: int, content: bytes) -> None:
    dialect = DIALECT_NAMES[(choice >> 4) % len(DIALECT_NAMES)]
    for tree in read_trees(
        io.BytesIO(content),
        dialect=dialect,
        penn_style=bool(choice & 1),
        keep_traces=bool(choice & 2),
        keep_function_tags=bool(choice & 4),
        skip_broken=bool(choice & 8),
    ):
        assert str(_reread(Tree.fromstring, str(tree))) == str(tree)
        assert tree.binarized().unbinarized() == tree


def tables(choice: int, content: bytes) -> None:
    lines = read_lines(_saved(content))
    column = "text" if choice & 4 else None
    if quoting := (None, "auto", "double", "none")[choice % 4]:
        rows = list(read_csv(lines, "table", column, quoting))
    else:
        rows = list(read_json_lines(lines, "table", column))
    assert [row.line for row in rows] == sorted({row.line for row in rows})
    json.dumps(rows, allow_nan=False, ensure_ascii=False).encode()


def grammars(choice: int, content: bytes) -> None:
    grammar = Grammar.read(
        _saved(content),
        normalize=bool(choice & 1),
        optional_parentheses=bool(choice & 2),
        bare_words=bool(choice & 4),
    )
    again = _reread(Grammar, str(grammar))
    assert sorted(str(again).split("\n")) == sorted(str(grammar).split("\n"))


def patterns(_: int, content: bytes) -> None:
    for pattern in read_pattern_file(_saved(content)).values():
        nodes = Nodes(_TREE, DEFAULT_HEADS)
        assert len(pattern.matches(nodes)) == pattern.count(nodes)


def _reread(read: Callable[[str], object], written: str) -> object:
    try:
        return read(written)
    except SpanwiseError as error:
        raise AssertionError(f"what was written does not read back: {error}") from None


# Each reader, with the inputs that its corpus starts from.
_READERS: dict[str, tuple[Callable[[int, bytes], None], list[str]]] = {
    "trees": (
        trees,
        [
            f"{_TREE}\n( (S (NP-SBJ-1 (-NONE- *T*-1)) (VP (VB go) (-LRB- -LRB-))) )",
            "(S (VP (VB 0=Turn) (PRT (RP 1=off))) (NP (PRP 2=it)))",
            "(S (NP-SBJ (NN\t(Kucing))) (VP (VB\t(tidur)) (NP (*))))",
            "#begin document\nd 0 0 Owls NNS (TOP(S(NP*) - *\nd 0 1 fly VBP (VP*))) - *\n\n",
            "( (IP-MAT (NP-SBJ (N-N hann-hann)) (CODE x) (VBDI kom-koma)) (ID 1150.A,.1))",
        ],
    ),
    "tables": (
        tables,
        [
            'id,text\n1,"a ""b"", c"\n2,"d\ne"\n',
            'sep=;\nTitle\nid;text\n1;"a\n',
            'id\ttext\n1\t"Come, he said.\n2\tGo."\n',
            '{"text": "a", "n": 1e400, "m": [NaN, "\\ud800"]}\n{"text": ["a", "b"]}\n',
        ],
    ),
    "grammars": (
        grammars,
        [
            "%start S\nS -> NP VP [0.5] | 'a' [1/2] # c\nNP -> {\"b\"} [1]\nVP -> ε [100%]\n",
            "S -> (A | 'b')* [A] A+ B? \\\n | @h\nA -> 'a'\nB -> \"b\"\n@h -> A\\-x\n",
            "3\tS\tNP VP\n1\tNP\tbees\n1\tVP\tfly\n",
            "TOP ; 1.0\nTOP -> a B ; 1.0\nB -> b ; 1\n",
        ],
    ),
    "patterns": (
        patterns,
        [
            "passive: VP < VBN=v !<< NP % c\n@NP|PP $++ (/^V(.)/#1%x >+(VP) S)\n",
            "S [< NP | <- __] ?<2 ~a : NP=a <# =a\n",
            "/\\p{Punct}+\\Q.\\E(?<x>a)\\k<x>{1,2}/ ,, NP <... { DT ; NN } >>, _ROOT_\n",
        ],
    ),
}


def main() -> None:
    name, folder, *arguments = sys.argv[1:]
    check, seeds = _READERS[name]
    Path(folder).mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds):
        for choice in range(8):
            Path(folder, f"seed-{number}-{choice}").write_bytes(bytes([choice]) + seed.encode())

    def try_one(data: bytes) -> None:
        with suppress(SpanwiseError):
            check(data[0] if data else 0, data[1:])  # The first byte chooses the options.

    logging.disable(logging.WARNING)
    atheris.Setup([sys.argv[0], folder, *arguments], try_one)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
