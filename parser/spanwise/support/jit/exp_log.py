"""exp and log for a standalone kernel, which may call no library."""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

from spanwise.support.jit import vector_math
from spanwise.support.jit.sizes import LANES


def _in_place(emit: Callable[[Any, Any], Any], values: Any, first: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        data = context.make_array(values)(context, builder, arguments[0]).data
        vector = ir.VectorType(vector_math.FLOAT, LANES)
        place = builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer())
        builder.store(emit(builder, builder.load(place, align=4)), place, align=4)
        return context.get_dummy_value()

    return numba.none(values, first), generate


@intrinsic
def exp_lanes(_: Any, values: Any, first: Any) -> Any:
    """Replace `LANES` float32 values from `first` on, none over 0, by their exponentials."""
    return _in_place(vector_math.exp, values, first)


@intrinsic
def log_lanes(_: Any, values: Any, first: Any) -> Any:
    """Replace `LANES` float32 values from `first` on, none under 1, by their logarithms."""
    return _in_place(vector_math.log, values, first)
