"""The `spanwise` command. This file imports almost nothing, so that Ctrl-C is caught at once."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence

_INTERRUPTED = 130  # What a shell gives for SIGINT.


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command, and exit. Results go to standard output, and all else to standard error."""
    try:
        from spanwise.cli.commands import run

        code = run(arguments)
    except KeyboardInterrupt:
        code = _INTERRUPTED
    threads = sys.modules.get("spanwise.support.threads")
    # Otherwise Python would end by searching all of torch's objects for garbage.
    atexit.register(gc.freeze)
    if threads and threads.has_abandoned_work():
        atexit.register(_skip_shutdown, code)
    sys.exit(code)


# CPython keeps frames in blocks of 16 KB, and frees a block as soon as it is empty. An import that
# hovers at a block's edge maps it thousands of times, which can delay the first tree by a tenth.
# A frame of this size gets a block with room for all the frames above it.
main.__code__ = main.__code__.replace(co_stacksize=1 << 16)


def _skip_shutdown(code: int) -> None:
    """Compiled code or a read cannot be stopped, and must not run on while Python shuts down."""
    if sys.modules["spanwise.support.threads"].has_abandoned_work():
        try:
            sys.stdout.flush()
        finally:
            os._exit(code)
