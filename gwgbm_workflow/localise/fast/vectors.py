"""Two steps of the innermost loop, written so that they compile to a processor's vector instructions."""

import math
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic
from numpy import float32, int32

compiled: Any = numba.njit(fastmath=True, error_model="numpy")
"""Nothing is cached on disk: each process compiles for its own processor, and the install may be read-only."""


@compiled
def exp(exponent: float32) -> float32:
    """Return the exponential to 1 part in 10,000, for an exponent from -80 to 80."""
    twos = np.floor(exponent * float32(1 / math.log(2)) + float32(0.5))
    x = exponent - twos * float32(math.log(2))
    series = float32(1) + x * (float32(1) + x * (float32(1 / 2) + x * (float32(1 / 6) + x * float32(1 / 24))))
    return series * int32((int32(twos) + 127) << 23).view(float32)


def _add_row(typing: Any, totals: Any, total_row: Any, factor: Any, values: Any, value_row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        four = ir.VectorType(ir.FloatType(), 4)

        def address(array: int, row: int) -> Any:
            data = context.make_array(signature.args[array])(context, builder, arguments[array]).data
            return builder.gep(builder.bitcast(data, four.as_pointer()), [arguments[row]])

        in_first_lane = builder.insert_element(four(None), arguments[2], ir.IntType(32)(0))
        factors = builder.shuffle_vector(in_first_lane, in_first_lane, ir.VectorType(ir.IntType(32), 4)(None))
        term = builder.fmul(factors, builder.load(address(3, 4), align=4), flags=["contract"])
        total = builder.fadd(builder.load(address(0, 1), align=4), term, flags=["contract"])
        builder.store(total, address(0, 1), align=4)

    if not totals == values == numba.float32[:, ::1]:
        return None
    return numba.void(totals, numba.intp, numba.float32, values, numba.intp), generate


add_row: Any = intrinsic(_add_row)
"""``add_row(totals, i, factor, values, j)`` is ``totals[i] += factor * values[j]``, for rows of four float32.

Left to itself the compiler makes of that four separate steps or slow gathers, which take twice as long.
"""
