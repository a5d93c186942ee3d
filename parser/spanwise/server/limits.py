"""What one request may ask for. docs/server.md states these limits, and a test holds it to them."""

from spanwise.errors import SpanwiseError

BODY_BYTES = 1_000_000
BODY_SECONDS = 10
KEYS = 100  # In one JSON object.
WAITING_REQUESTS = 128
CONNECTIONS = 1_000
SILENT_SECONDS = 5  # For a connection to send the headers of a request.

CHARACTERS = 100_000
SENTENCES = 5_000
WORDS = 25_000

# An option is costly if it needs more than the pruned search for one tree.
COSTLY_WORDS = 2_000
COSTLY_SENTENCE_WORDS = 100
# These two are slower still, and nothing else is parsed until their sentence is done.
SURPRISAL_SENTENCE_WORDS = 50
EXACT_SPAN_SENTENCE_WORDS = 30
TREES = 100  # For each of k_best and samples.
WORDS_IN_TREES = 50_000
BEAM_WIDTH = 16
SPANS = 100  # The required ones of a sentence, and the forbidden ones.

SHOWN_WORDS = 1_000  # On the page.

# Patterns, grammars and markup run in a helper process, which is stopped at the limit on time.
PATTERN_CHARACTERS = 2_000
PATTERNS = 50
GRAMMAR_CHARACTERS = 20_000
HELPER_SECONDS = 5
WAITING_FOR_HELPERS = 32
ANSWER_BYTES = 20_000_000  # Of a search.


class RefusalError(SpanwiseError):
    """A request that gets another status than 422, which is that of any other `SpanwiseError`."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(status, message)
        self.status, self.message = status, message

    def __str__(self) -> str:
        return self.message


def check_size(size: int, limit: int, what: str, advice: str = "send it in parts") -> None:
    """Refuse a request that has too many of `what`."""
    if size > limit:
        raise RefusalError(413, f"{size:,} {what}, where the limit is {limit:,}; {advice}")


def busy() -> RefusalError:
    """Return the error for a request that finds its queue full."""
    return RefusalError(503, "too many requests are waiting; try again in a moment")
