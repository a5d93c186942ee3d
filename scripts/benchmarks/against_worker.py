"""Times requests with whichever spanwise is first on the path. It uses only the public surface."""

import gc
import json
import resource
import sys
import time
from pathlib import Path

import spanwise


def main() -> None:
    """Answer each line of JSON on standard input with one on standard output."""
    parsers: dict[str, spanwise.Parser] = {}
    for line in sys.stdin:
        request = json.loads(line)
        model = request["model"]
        if model not in parsers:
            parsers[model] = spanwise.load(model, device="cpu", threads=1)
        gc.collect()
        began = time.perf_counter()
        sentences, query = request["sentences"], request["query"]
        if request["is_one_by_one"]:
            results = [parsers[model].parse([sentence], **query)[0] for sentence in sentences]
        else:
            results = parsers[model].parse(sentences, **query)
        answer: dict[str, object] = {"seconds": time.perf_counter() - began, "peak_mb": peak_mb()}
        if request["wants_results"]:
            answer["trees"] = [str(result.tree) for result in results]
            answer["values"] = list(map(values_of, results))
        del results
        print(json.dumps(answer), flush=True)


def values_of(result: spanwise.Result) -> dict[str, float]:
    """Name every number of a result, so that two versions can be compared."""
    values = {"score": result.score, "log probability": result.log_probability or 0.0}
    values |= {f"rank {rank}": own.score for rank, own in enumerate(result.k_best or ())}
    return values | {str(span): share for span, share in (result.span_marginals or {}).items()}


def peak_mb() -> float:
    if sys.platform == "linux":  # Its ru_maxrss would include the parent's.
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


if __name__ == "__main__":
    main()
