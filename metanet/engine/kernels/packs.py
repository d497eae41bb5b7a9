"""Several numbers as one value, which the processor adds or multiplies in one instruction.

Kernels work on packs explicitly instead of hoping for the compiler to find them. LLVM splits a pack to
suit the machine, so the code is the same everywhere. Packs take ``+ - * /`` and the functions of printed
expressions, and a plain number stands for a pack full of it.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

intrinsic: Any = extending.intrinsic  # its own annotations count the typing context as an argument

LANES = 8
SLICE = 4  # rows of a matrix that share one list of columns
_FUSED = ("contract",)  # a * b + c may round once; NaN and infinity keep their meaning
_LANE = ir.IntType(32)


class Pack(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"Pack{width}")


@register_model(Pack)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, pack: Pack) -> None:
        super().__init__(manager, pack, ir.VectorType(ir.DoubleType(), pack.width))


def _widest(kinds: tuple[Any, ...]) -> Pack:
    return next((kind for kind in kinds if isinstance(kind, Pack)), Pack(LANES))


def _lowering(build: Callable[..., Any]) -> Callable[..., Any]:
    """``build(builder, *packs)``, after spreading plain numbers over the lanes."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = context.get_value_type(signature.return_type)

        def spread(value: Any, kind: Any) -> Any:
            number = context.cast(builder, value, kind, types.float64)
            first = builder.insert_element(vector(None), number, _LANE(0))
            return builder.shuffle_vector(first, first, ir.VectorType(_LANE, vector.count)(None))

        pairs = zip(arguments, signature.args, strict=True)
        return build(builder, *[v if isinstance(kind, Pack) else spread(v, kind) for v, kind in pairs])

    return lower


def _define(function: Any, instruction: str) -> None:
    @type_callable(function)
    def typer(context: Any) -> Any:
        return lambda a, b: _widest((a, b)) if Pack in (type(a), type(b)) else None

    lower = _lowering(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FUSED))
    for kinds in ((Pack, Pack), (Pack, types.Number), (types.Number, Pack)):
        lower_builtin(function, *kinds)(lower)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, f"i{_name}"), _instruction)


def _lanewise(build: Callable[..., Any]) -> Any:
    """A compiled function of one to four packs, from one that builds its instructions."""

    def typed(*kinds: Any) -> Any:
        return _widest(kinds)(*kinds), _lowering(build)

    by_count = [  # numba reads the number of arguments from the signature
        lambda _, a: typed(a),
        lambda _, a, b: typed(a, b),
        lambda _, a, b, c: typed(a, b, c),
        lambda _, a, b, c, d: typed(a, b, c, d),
    ]
    return intrinsic(by_count[build.__code__.co_argcount - 2])


def _llvm(name: str, builder: Any, *packs: Any) -> Any:
    vector = packs[0].type
    kind = ir.FunctionType(vector, [vector] * len(packs))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{vector.count}f64")
    return builder.call(function, packs)


def _filled(like: Any, number: float) -> Any:
    return like.type([ir.DoubleType()(number)] * like.type.count)


@_lanewise
def if_less(builder: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    """``yes if a < b else no``."""
    return builder.select(builder.fcmp_ordered("<", a, b), yes, no)


@_lanewise
def larger(builder: Any, a: Any, b: Any) -> Any:
    """The larger; ``a`` if either is NaN."""
    return builder.select(builder.fcmp_ordered("<", a, b), b, a)


@_lanewise
def either(builder: Any, test: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_unordered("uno", test, test), b, a)


@_lanewise
def positive(builder: Any, x: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", x, _filled(x, 0)), _filled(x, 1), _filled(x, 0))


@_lanewise
def reciprocal(builder: Any, x: Any) -> Any:
    empty = builder.fcmp_ordered("==", x, _filled(x, 0))
    return builder.select(empty, _filled(x, 0), builder.fdiv(_filled(x, 1), x))


pack = _lanewise(lambda builder, x: x)
zero_like = _lanewise(lambda builder, x: _filled(x, 0))
absolute = _lanewise(lambda builder, x: _llvm("fabs", builder, x))
exp = _lanewise(lambda builder, x: _llvm("exp", builder, x))
log = _lanewise(lambda builder, x: _llvm("log", builder, x))
cos = _lanewise(lambda builder, x: _llvm("cos", builder, x))
sin = _lanewise(lambda builder, x: _llvm("sin", builder, x))
power = _lanewise(lambda builder, x, y: _llvm("pow", builder, x, y))


def _address(context: Any, builder: Any, signature: Any, arguments: Any, vector: Any) -> Any:
    """Of ``table[row, column]``, as the start of a ``vector``."""
    table = context.make_array(signature.args[0])(context, builder, arguments[0])
    row, column = (context.cast(builder, arguments[k], signature.args[k], types.intp) for k in (1, 2))
    at = builder.add(builder.mul(row, builder.extract_value(table.shape, 1)), column)
    return builder.bitcast(builder.gep(table.data, [at], inbounds=True), vector.as_pointer())


def _loader(result: Pack | None) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = context.get_value_type(signature.return_type)
        address = _address(context, builder, signature, arguments, kind)
        return builder.load(address, align=signature.args[0].dtype.bitwidth // 8, typ=kind)

    return intrinsic(lambda _, table, row, column: ((result or table.dtype)(table, row, column), lower))


load = _loader(Pack(LANES))  # load(table, row, column): the pack that starts there
load_slice = _loader(Pack(SLICE))
load_one = _loader(None)  # table[row, column], without numba's test for a negative index


@intrinsic
def store(_: Any, table: Any, row: Any, column: Any, value: Any) -> Any:
    """Write a pack or a number at ``table[row, column]``."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments, arguments[3].type)
        builder.store(arguments[3], address, align=8)
        return context.get_dummy_value()

    return types.none(table, row, column, value), lower


@intrinsic
def publish(_: Any, table: Any, row: Any, column: Any, value: Any) -> Any:
    """Write a number so that a thread that sees it also sees all that this one wrote before."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments, ir.DoubleType())
        builder.store_atomic(arguments[3], address, "release", 8)
        return context.get_dummy_value()

    return types.none(table, row, column, types.float64), lower


@intrinsic
def published(_: Any, table: Any, row: Any, column: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments, ir.DoubleType())
        return builder.load_atomic(address, "acquire", 8, typ=ir.DoubleType())

    return types.float64(table, row, column), lower


@intrinsic
def largest(_: Any, values: Any) -> Any:
    """The largest lane, if none is NaN."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = [builder.extract_element(arguments[0], _LANE(k)) for k in range(values.width)]
        return reduce(lambda a, b: builder.select(builder.fcmp_ordered("<", a, b), b, a), lanes)

    return types.float64(values), lower
