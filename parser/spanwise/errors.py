"""The one error that bad input raises."""


class SpanwiseError(ValueError):
    """The error that spanwise raises for bad input.

    Its message is one line that names the place of the fault and its cause.
    """
