"""Turning subtitles into the bare HTML that holds their speech, with a map back to the source.

SubRip, WebVTT and SubViewer all give a line of times, and then the lines that are spoken.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from spanwise.errors import SpanwiseError
from spanwise.support.files.signatures import HEAD_BYTES, refuse_by_signature
from spanwise.text.mapped import MappedText
from spanwise.text.markup.left_out import LeftOut
from spanwise.text.markup.speakers import Speakers
from spanwise.text.tokenizer import DIRECTION_MARKS, Tokenizer

_TIME = r"(?:\d{1,3}:)?\d{1,2}:\d{1,2}(?:[,.:]\d{1,3})?"
_TIMES = re.compile(rf"\s*+{_TIME}(?:\s*+-->\s*+{_TIME}(?:\s|$)|,{_TIME}\s*+$)")
_BROKEN_TIMES = re.compile(r"\s*+\d++:[\d:,. ]*+-+ ?>[\d:,. ]*+$|.*-->\s*+\d+:")
_NOT_A_CUE = re.compile(r"(?:WEBVTT|NOTE|STYLE|REGION)(?:\s|$)")
_TAG = (
    r"</?(?:[biusvc]|font|lang|ruby|span)(?:[ .][^<>]{0,200})?>|<[\d:.]+>|\{\\[^{}]{0,200}\}"
    r"|<r[tp]>[^<]{0,200}(?:</r[tp]>)?"
)
_UNSEEN = rf"(?:(?i:{_TAG})|\s|&(?:lrm|rlm|nbsp);|[{DIRECTION_MARKS}])*+"
# A dash at the start of a line says that someone else is speaking, unless it is a minus.
_OPENING = re.compile(rf"{_UNSEEN}(?P<dash>(?:-|\u2013|>>|&gt;&gt;)(?![-\d]|\.\d){_UNSEEN})?")
# Tags, sounds and music are no speech. Any other < is text.
_NOT_SPEECH = re.compile(
    rf"(?i:{_TAG})|\[[^\[\]]{{0,200}}\]|\([A-Z ,]{{2,200}}\)|^\s*+\([^()]{{0,200}}\)"
    r"|[\u266a\u266b]|(?i:<br ?/?>)|<"
)
_FINAL_MARK = re.compile(r"[.!?]\s*+$|\u3002")
_FIRST_WORD = re.compile(r"[A-Z][a-z]+")


class _Line(NamedTuple):
    """A line of a cue, without its opening tags and dash."""

    text: str
    start: int
    is_first: bool  # In its cue.
    has_dash: bool
    voice: str  # WebVTT's tag for the speaker, if it has one.


def as_html(source: str, name: str, tokenizer: Tokenizer, left_out: LeftOut) -> MappedText:
    """Return a page with a <p> wherever a sentence must end.

    One may run on from cue to cue, unless the next cue begins as only a sentence does.
    """
    # Text from Python or from the server has passed no reader of files, which would do this.
    refuse_by_signature(source[:HEAD_BYTES].encode(errors="replace"), name)
    lines = list(_spoken_lines(source, name, left_out))
    cues = sum(line.is_first for line in lines)
    speakers = Speakers([line.text for line in lines], cues, tokenizer)
    is_punctuated = any(_FINAL_MARK.search(_NOT_SPEECH.sub("", line.text)) for line in lines)
    is_rolling = bool(re.search(r"<\d[\d:.]+>", source))  # Then each line is shown again and again.
    page = MappedText()
    speaker = last_said = ""
    starts_cue = False
    for text, start, is_first, has_dash, voice in lines:
        starts_cue |= is_first
        if label := speakers.label_of(text):
            if not speakers.is_certain(label[1]):
                left_out.add(label[1], start, "in what seems to be a speaker's name")
            voice, text, start = label[1], text[label.end() :], start + label.end()
        said = " ".join(_NOT_SPEECH.sub("", text).split())
        if is_rolling and said == last_said:
            continue
        last_said = said or last_said
        is_new = has_dash or voice not in ("", speaker)
        speaker = voice or speaker
        opens = not is_punctuated or _opens_sentence(said, tokenizer.sentence_openers)
        if is_new or (starts_cue and opens):
            page.add("<p>", start, start)
        starts_cue &= not said
        changes = []
        for found in _NOT_SPEECH.finditer(text):
            changes.append((start + found.start(), start + found.end(), _replacement(found[0])))
            if found[0].lstrip()[0] in "([":
                left_out.add(found[0], start, "in brackets, where subtitles describe sounds")
        page.add_replacing(source, start, start + len(text), changes)
        page.add("\n", start + len(text), start + len(text))
    return page


def _replacement(found: str) -> str:
    if found == "<":
        return "&lt;"
    return "" if found[0] in "<{" and not found.lower().startswith("<br") else " "


def _opens_sentence(said: str, openers: frozenset[str]) -> bool:
    word = _FIRST_WORD.match(said)
    return word is not None and word[0].lower() in openers


def _spoken_lines(source: str, name: str, left_out: LeftOut) -> Iterator[_Line]:
    lines = list(re.finditer(r"([^\r\n]*+)(?:\r\n?|\n|$)", source))
    is_web_vtt = source.lstrip("\ufeff \r\n").startswith("WEBVTT")
    has_cue = starts_cue = is_skipped = is_dialogue = False
    follows_blank = True
    for number, found in enumerate(lines, 1):
        line = found[1]
        precedes_times = number < len(lines) and _TIMES.match(lines[number][1])
        if not line.strip():
            is_skipped = False
        elif _TIMES.match(line):
            has_cue, starts_cue, is_skipped, is_dialogue = True, True, False, False
        elif is_skipped or (
            is_web_vtt and follows_blank and _NOT_A_CUE.match(line.strip("\ufeff"))
        ):
            is_skipped = True
        elif _BROKEN_TIMES.match(line) and not starts_cue:
            example = "00:01:02,500 --> 00:01:04,000"
            raise SpanwiseError(f"{name}:{number}: these times should be written as {example}")
        elif precedes_times and (follows_blank or line.strip().isdecimal()):
            left_out.add_if_prose(line, found.start(), "in the name of a cue")
        elif has_cue:
            spoken = _without_opening(line, found.start(), starts_cue, is_dialogue)
            yield spoken
            starts_cue, is_dialogue = False, is_dialogue or spoken.has_dash
        elif not line.strip().isdecimal():
            cause = (
                "this comes before any line of times; if these are no subtitles, add --input text"
            )
            raise SpanwiseError(f"{name}:{number}: {cause}")
        follows_blank = not line.strip()


def _without_opening(line: str, start: int, is_first: bool, is_dialogue: bool) -> _Line:
    """In a cue that `is_dialogue`, a dash is no minus, since the line before had one too."""
    opening = _OPENING.match(line)
    assert opening
    end, has_dash = opening.end(), bool(opening["dash"])
    if (
        is_dialogue
        and not has_dash
        and line.startswith("-", end)
        and not line.startswith("--", end)
    ):
        end, has_dash = end + 1, True
    voice = re.search(r"<v[ .][^<>]*>", opening[0])
    return _Line(line[end:], start + end, is_first, has_dash, voice[0] if voice else "")
