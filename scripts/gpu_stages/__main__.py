"""Runs one stage. Usage: python -m gpu_stages FUNCTION [ARGUMENT]"""

import logging
import sys
from collections.abc import Callable

from gpu_stages import checks, parsing, training

STAGES: list[Callable[..., None]] = [
    *(checks.machine, checks.inputs, checks.kernels, checks.warm_up),
    *(parsing.parse, parsing.command, training.train, training.dense_chart),
]

logging.basicConfig(level=logging.INFO)
{stage.__name__: stage for stage in STAGES}[sys.argv[1]](*sys.argv[2:])
