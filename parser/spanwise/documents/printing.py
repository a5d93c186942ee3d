"""The job of `spanwise parse`, which turns a share of the input into the bytes to print."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from spanwise.documents.formats import OutputFormat
from spanwise.documents.pipeline import Parsed, ParseJob, count_of
from spanwise.documents.word_tables import word_rows
from spanwise.jobs.job import Count
from spanwise.support.counted_warnings import CountedWarning

if TYPE_CHECKING:
    from spanwise.parsing.model import Model
    from spanwise.parsing.results import Query


class Printed(NamedTuple):
    """The output of one share."""

    text: bytes
    sentences: Count
    warnings: list[CountedWarning]


@dataclass(frozen=True)
class PrintJob(ParseJob[Printed]):
    """If the format has no head rules, it takes the model's."""

    output_format: OutputFormat

    def query(self, model: "Model") -> "Query":
        """Let the trees stay packed, if they are only to be printed."""
        from spanwise.parsing.results import PrintingQuery

        query = super().query(model)
        is_plain = self.output_format.name in ("bracket", "json")
        return PrintingQuery(**query.model_dump()) if is_plain else query

    def write(self, model: "Model", parsed: Parsed) -> Printed:
        """Format each result, and count the fallback trees."""
        from spanwise.parsing.results import FallbackCounter

        origins = [sentence.origin for sentence in parsed.sentences]
        if self.output_format.name == "csv":
            numbered = enumerate(zip(origins, parsed.results, strict=True), 1)
            parts = [
                word_rows(
                    origin.record, parsed.before.sentences + number, own.tokens, own.surprisal
                )
                for number, (origin, own) in numbered
                if origin and own.tokens and own.surprisal
            ]
        else:
            rules = self.output_format.head_rules or model.config.grammar.head_rules
            of_result = self.output_format._replace(head_rules=rules).of_result
            parts = list(map(of_result, parsed.results, origins))
        fallbacks = FallbackCounter(parsed.before.sentences)
        fallbacks.add(result.status for result in parsed.results)
        text = "\n".join([*parts, ""]).encode()
        return Printed(text, count_of(parsed.sections), [parsed.unlike, fallbacks.counts()])
