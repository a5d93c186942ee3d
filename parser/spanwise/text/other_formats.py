"""Noticing a file that is read as prose, though it is in a format with markup of its own."""

import logging
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

from spanwise.text.markup.kinds import suffix_of

log = logging.getLogger(__name__)

# Prose may begin with a bracket too, but not with two that have only a label between them.
TREE_OPENING = r"\s*+\(\s*+(?:[A-Z][^\s()]*+\s*+)?\(\s*+[A-Z`,.:-][^\s()a-z]*+[\s(]"
_EVIDENCE_LINES = 8
_EVIDENCE_CHARACTERS = 200  # Of each line.
_AS_TEXT = "save its text alone first"


class _Format(NamedTuple):
    name: str
    suffixes: tuple[str, ...]
    opening: str  # A pattern for its first lines, without the blank ones.
    advice: str = _AS_TEXT


_FORMATS = [
    _Format("a Jupyter notebook", (".ipynb",), r'\{\s*"cells": ?\['),
    _Format(
        "JSON",
        (".json", ".ndjson"),
        r'(?:\[\s*)?\{\s*"[^"\n]*" ?:',
        "if it has an object a line, add --input jsonl --column NAME",
    ),
    _Format("XML", (".xml", ".tei"), r"<\?xml\s|<TEI\b"),
    _Format("LaTeX", (".tex",), r"(?:%.*\n)*\\(?:documentclass|begin\{|section\{|chapter\{)"),
    _Format(
        "an e-mail",
        (".eml", ".mbox"),
        r"(?:From .*\n)?(?:[\w-]+: .*\n|\s.*\n)*"
        r"(?:Message-I[Dd]|MIME-Version|Received|Return-Path): ",
    ),
    _Format("a CHAT transcript", (".cha",), r"(?:@.*\n)*@(?:Begin|Participants:)"),
    _Format(
        "subtitles",
        (),
        r"WEBVTT\b|(?:\d+\s*\n)?\d\d?:\d\d[:.,\d]*(?: --> |,)\d\d?:\d\d",
        "add --input subtitles",
    ),
    _Format(
        "trees in brackets",
        (),
        rf"(?:[#%;].*\n)*{TREE_OPENING}",
        "for their words, use spanwise convert --format tokens",
    ),
    _Format("reStructuredText", (".rst",), r"\.\. [\w-]+::"),
    _Format("BibTeX", (".bib",), r"@\w+\{\S+,"),
    _Format("YAML", (".yaml", ".yml"), r"%YAML "),
    _Format("a Praat TextGrid", (".textgrid",), r'File type = "ooTextFile"'),
]


def noticing_formats(lines: Iterable[str], name: str) -> Iterator[str]:
    """Pass on a file's lines, and give a notice if its name or its first lines show a format."""
    suffix = suffix_of(name)
    found = next((own for own in _FORMATS if suffix in own.suffixes), None)
    remaining = iter(lines)
    head = ""
    # Each line is passed on at once, so that slow input is never waited for.
    for line in islice(remaining, 0 if found else _EVIDENCE_LINES):
        if line.strip():
            head += f"{line[:_EVIDENCE_CHARACTERS]}\n"
            found = next((own for own in _FORMATS if re.match(own.opening, head)), None)
        if found:
            remaining = chain([line], remaining)
            break
        yield line
    if found:
        message = "%s: this looks like %s, whose markup is read as words; %s"
        log.warning(message, name, found.name, found.advice)
    yield from remaining
