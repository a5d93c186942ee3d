"""The job of `spanwise parse`, which turns a share of the input into the bytes to print."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

from spanwise.documents.formats import OutputFormat
from spanwise.documents.pipeline import Parsed, ParseJob, count_of
from spanwise.documents.word_tables import word_rows
from spanwise.jobs.job import Count
from spanwise.parsing.query import Query
from spanwise.support.counted_warnings import CountedWarning
from spanwise.trees.heads import HeadRules

if TYPE_CHECKING:
    from spanwise.parsing.model import Model


class Printed(NamedTuple):
    """The output of one share."""

    text: bytes
    sentences: Count
    warnings: list[CountedWarning]


@dataclass(frozen=True)
class PrintJob(ParseJob[Printed]):
    """Formats each result. Without `head_rules` of its own, it takes the model's."""

    format_name: str
    head_rules: HeadRules

    def query(self, model: "Model") -> Query:
        """Let the trees stay packed, if they are only to be printed."""
        return replace(super().query(model), packs_trees=self.format_name in ("bracket", "json"))

    def write(self, model: "Model", parsed: Parsed) -> Printed:
        """Format each result, and count the fallback trees."""
        from spanwise.parsing.results import FallbackCounter

        origins = [sentence.origin for sentence in parsed.sentences]
        if self.format_name == "csv":
            numbered = enumerate(zip(origins, parsed.results, strict=True), 1)
            parts = [
                word_rows(
                    origin.record, parsed.before.sentences + number, own.tokens, own.surprisal
                )
                for number, (origin, own) in numbered
                if origin and own.tokens and own.surprisal
            ]
        else:
            heads = model.config.heads.with_overrides(self.head_rules)
            output_format = OutputFormat(self.format_name, heads, self.asked.function_tags)
            parts = list(map(output_format.of_result, parsed.results, origins))
        fallbacks = FallbackCounter(parsed.before.sentences)
        fallbacks.add(result.status for result in parsed.results)
        text = "\n".join([*parts, ""]).encode()
        return Printed(text, count_of(parsed.sections), [parsed.out_of_domain, fallbacks.counts()])
