"""The shared loops, compiled once and called by address from each model's stepper.

Called the usual way, numba would copy and optimise them again for every model, which is most of the wait.
"""

import ctypes
import os
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding
from numba import boolean, float64, int32, int64, types, void
from numba.core import cgutils
from numba.extending import intrinsic

from metanet.engine.kernels.cache import load

_TABLE, _CHANNELS = float64[:, ::1], int64[:, ::1]
_MATRICES = types.Tuple((int64[:, ::1], int64[:, ::1], _TABLE))
_TEAM = types.Tuple((_TABLE, int64))
_OUTPUT = types.Tuple((float64[::1], int32[:, ::1], _TABLE))
_ARRAYS = _TABLE, _CHANNELS, int64[::1], int64[::1], _MATRICES, _TEAM, _OUTPUT, float64[::1]
ADVANCE = boolean(*_ARRAYS, float64, float64, int64, boolean)
LOOPS = {
    "meet": void(_TEAM),
    "carry": void(_TABLE, _MATRICES, int64, int64, int64, int64, int64, int64),
    "combine": void(_TABLE, _CHANNELS, int64, float64),
    "worst_error": float64(_TABLE, _CHANNELS, _TEAM, float64),
    "accept": void(_TABLE, _CHANNELS, float64),
    "emit": void(_TABLE, _CHANNELS, _TEAM, int64, _OUTPUT, int64, int64, float64, float64),
}
_ENTRIES = """
from metanet.engine.kernels.cache import entry
from metanet.engine.kernels.linking import LOOPS

COMPILED = {
    name: entry(signature, no_cpython_wrapper=True, _nrt=False)(globals()[name].py_func)
    for name, signature in LOOPS.items()
}
"""


def text_of(module: str) -> str:
    return Path(__file__).with_name(f"{module}.py").read_text(encoding="utf-8")


@cache
def shared_loops() -> dict[str, Any]:
    """Each of ``LOOPS`` as something that compiled code can call."""
    give_way = ctypes.CDLL("kernel32").SwitchToThread if os.name == "nt" else ctypes.CDLL(None).sched_yield
    llvmlite.binding.add_symbol("metanet_give_way", ctypes.cast(give_way, ctypes.c_void_p).value)
    module, calls = load(text_of("loops") + _ENTRIES), {}
    for name, function in module.COMPILED.items():
        (result,) = function.overloads.values()
        address = result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
        llvmlite.binding.add_symbol(f"metanet_{name}", address)
        calls[name] = _caller(f"metanet_{name}", LOOPS[name])
    return calls


def _caller(symbol: str, signature: Any) -> Any:
    def lower(context: Any, builder: Any, given: Any, arguments: Any) -> Any:
        kinds = signature.return_type, signature.args
        function = cgutils.get_or_insert_function(
            builder.module, context.call_conv.get_function_type(*kinds), symbol
        )
        triples = zip(cgutils.unpack_tuple(builder, arguments[0]), given.args[0], signature.args, strict=True)
        values = [context.cast(builder, *triple) for triple in triples]
        return context.call_conv.call_function(builder, function, *kinds, values)[1]  # no loop can raise

    return intrinsic(lambda _, *kinds: (signature.return_type(types.StarArgTuple.from_types(kinds)), lower))
