"""Turning subtitles into the bare HTML that holds their speech, with a map back to the source.

SubRip, WebVTT and SubViewer all give a line of times, and then the lines that are spoken.
"""

import re
from collections.abc import Iterator

from spanwise.errors import SpanwiseError
from spanwise.text.mapped import MappedText

_TIME = r"(?:\d{1,3}:)?\d{1,2}:\d{1,2}(?:[,.:]\d{1,3})?"
_TIMES = re.compile(rf"\s*+{_TIME}(?:\s*+-->\s*+{_TIME}(?:\s|$)|,{_TIME}\s*+$)")
_BROKEN_TIMES = re.compile(r"\s*+\d[\d:,. ]*+-+ ?>|.*-->\s*+\d+:")
_NOT_A_CUE = re.compile(r"(?:WEBVTT|NOTE|STYLE|REGION)(?:\s|$)")
_TAG = r"</?(?:[biusvc]|font|lang|ruby)(?:[ .][^<>]{0,200})?>|<[\d:.]+>|\{\\[^{}]{0,200}\}"
# A dash or a name at the start of a line says that someone else is speaking.
_NEW_SPEAKER = re.compile(
    rf"(?:{_TAG})*+\s*+(?:(?:-|\u2013|>>|&gt;&gt;)(?!-)\s*+)?(?:[A-Z][A-Z .#\d]{{1,30}}:\s)?"
)
# Tags, sounds and music are no speech. Any other < is text.
_NOT_SPEECH = re.compile(
    rf"(?i:{_TAG})|\[[^\[\]]{{0,200}}\]|\([A-Z ,]{{2,200}}\)|^\s*+\([^()]{{0,200}}\)"
    r"|[\u266a\u266b]|<"
)
_FINAL_MARK = re.compile(r"[.!?]\s*+$|\u3002")
_FIRST_WORD = re.compile(r"[A-Z][a-z]+")


def as_html(source: str, name: str, openers: frozenset[str]) -> MappedText:
    """Return a page with a <p> wherever a sentence must end.

    One may run on from cue to cue, unless the next cue begins with one of the `openers`.
    """
    spoken = list(_spoken_lines(source, name))
    is_punctuated = any(_FINAL_MARK.search(_NOT_SPEECH.sub("", line)) for line, _, _ in spoken)
    is_rolling = bool(re.search(r"<\d[\d:.]+>", source))  # Then each line is shown again and again.
    page = MappedText()
    speaker = last_said = ""
    starts_cue = False
    for line, start, is_first in spoken:
        starts_cue |= is_first
        said = " ".join(_NOT_SPEECH.sub("", line).split())
        if is_rolling and said == last_said:
            continue
        last_said = said or last_said
        voice = re.match(r"\s*+<v[ .][^<>]*>", line)
        opening = _NEW_SPEAKER.match(line)
        assert opening
        is_new = bool(re.sub(_TAG, "", opening[0]).strip() or (voice and voice[0] != speaker))
        speaker = voice[0] if voice else speaker
        if is_new or (starts_cue and (not is_punctuated or _opens_sentence(said, openers))):
            page.add("<p>", start, start)
        starts_cue &= not said
        start += opening.end()
        changes = (
            (start + found.start(), start + found.end(), _replacement(found[0]))
            for found in _NOT_SPEECH.finditer(line[opening.end() :])
        )
        end = start + len(line) - opening.end()
        page.add_replacing(source, start, end, changes)
        page.add("\n", end, end)
    return page


def _replacement(found: str) -> str:
    if found == "<":
        return "&lt;"
    return "" if found[0] in "<{" else " "


def _opens_sentence(said: str, openers: frozenset[str]) -> bool:
    word = _FIRST_WORD.match(said)
    return word is not None and word[0].lower() in openers


def _spoken_lines(source: str, name: str) -> Iterator[tuple[str, int, bool]]:
    """Yield each line of speech, its offset, and whether it is the first of its cue."""
    lines = list(re.finditer(r"([^\r\n]*+)(?:\r\n?|\n|$)", source))
    has_cue = starts_cue = is_skipped = False
    follows_blank = True
    for number, found in enumerate(lines, 1):
        line = found[1]
        precedes_times = number < len(lines) and _TIMES.match(lines[number][1])
        if not line.strip():
            is_skipped = False
        elif _TIMES.match(line):
            has_cue, starts_cue, is_skipped = True, True, False
        elif is_skipped or (follows_blank and _NOT_A_CUE.match(line.lstrip("\ufeff"))):
            is_skipped = True
        elif _BROKEN_TIMES.match(line):
            example = "00:01:02,500 --> 00:01:04,000"
            raise SpanwiseError(f"{name}:{number}: these times should be written as {example}")
        elif precedes_times and (follows_blank or line.strip().isdecimal()):
            pass  # This is the cue's number or name.
        elif has_cue:
            yield line, found.start(), starts_cue
            starts_cue = False
        elif not line.strip().isdecimal():
            cause = (
                "this comes before any line of times; if these are no subtitles, add --input text"
            )
            raise SpanwiseError(f"{name}:{number}: {cause}")
        follows_blank = not line.strip()
