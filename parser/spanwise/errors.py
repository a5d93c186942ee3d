"""The one error that bad input raises."""


class SpanwiseError(ValueError):
    """Bad input. The message is one line that names the place and the cause."""
