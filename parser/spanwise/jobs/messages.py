"""What passes through the pipes between the parent and one of its worker processes.

The parent first sends the model's source, the hardware and the job. For each share it then sends
the share, gets a `Count`, answers with the count before that share, and gets `Done`. A `Notice` may
come at any time, and `Failed` in place of any answer.
"""

import pickle
from typing import IO, Any, NamedTuple

_SIZE_BYTES = 8


class Done(NamedTuple):
    """A share's output, with its warnings about the input."""

    output: Any
    warnings: list[str]


class Failed(NamedTuple):
    """The error that ended a worker's work."""

    error: Exception


class Notice(NamedTuple):
    """Something that a worker has logged about itself, such as that it is compiling."""

    level: int
    text: str


def send(pipe: IO[bytes], message: Any) -> None:
    """Write one message."""
    content = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    pipe.write(len(content).to_bytes(_SIZE_BYTES))
    pipe.write(content)
    pipe.flush()


def receive(pipe: IO[bytes]) -> bytes:
    """Read the pickle of one message. Raise an EOFError if the other process has gone."""
    head = pipe.read(_SIZE_BYTES)
    content = pipe.read(size := int.from_bytes(head))
    if len(head) < _SIZE_BYTES or len(content) < size:
        raise EOFError
    return content
