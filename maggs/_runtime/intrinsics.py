"""What kernels need from LLVM and numba does not offer: short vectors, and operations on all their lanes.

The loop vectoriser would unroll a row of spline weights into scalars, and cannot gather rows of a table well.
LLVM maps vectors of any length onto whatever registers the processor has.
"""

import operator
from collections.abc import Callable, Sequence

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.codegen import get_host_cpu_features
from numba.core.datamodel import DataModelManager
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
_FEATURES = get_host_cpu_features() if numba.config.CPU_FEATURES is None else numba.config.CPU_FEATURES
REGISTER_BYTES = 64 if "+avx512f" in _FEATURES else 32
_FLAGS = ("contract",)
_Values = Sequence[ir.Value]
_Intrinsic = tuple[Signature, Callable[..., ir.Value]]  # its type, and what generates its code


class Vector(types.Type):
    def __init__(self, dtype: types.Number, lanes: int = LANES) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"maggs.Vector({dtype}, {lanes})")


@register_model(Vector)
class _LaneModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.dtype).get_value_type(), vector.lanes))


def _data(context: BaseContext, builder: ir.IRBuilder, array_type: types.Array, array: ir.Value) -> ir.Value:
    return context.make_array(array_type)(context, builder, array).data


def _address(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values) -> ir.Value:
    data = _data(context, builder, signature.args[0], arguments[0])
    vector = context.get_value_type(Vector(signature.args[0].dtype))
    return builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer())


def _shuffled(builder: ir.IRBuilder, first: ir.Value, second: ir.Value, lanes: Sequence[int]) -> ir.Value:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(cgutils.int32_t, len(lanes)), list(lanes)))


def _vectors(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values) -> list[ir.Value]:
    """The arguments, with each number repeated in all lanes."""
    vector = next(given for given in signature.args if isinstance(given, Vector))
    undefined = ir.Constant(context.get_value_type(vector), ir.Undefined)

    def repeated(value: ir.Value, given: types.Type) -> ir.Value:
        first = builder.insert_element(undefined, context.cast(builder, value, given, vector.dtype), cgutils.int32_t(0))
        return _shuffled(builder, first, undefined, [0] * vector.lanes)

    return [
        value if given == vector else repeated(value, given)
        for value, given in zip(arguments, signature.args, strict=True)
    ]


@intrinsic
def load(typing_context: Context, array: types.Array, offset: types.Integer) -> _Intrinsic:
    """The eight entries of a contiguous array from a flat offset on."""

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values) -> ir.Value:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return Vector(array.dtype)(array, types.intp), generate


@intrinsic
def store(typing_context: Context, array: types.Array, offset: types.Integer, vector: Vector) -> _Intrinsic:
    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return types.void(array, types.intp, Vector(array.dtype)), generate


@intrinsic
def lane(typing_context: Context, vector: Vector, index: types.Integer) -> _Intrinsic:
    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values) -> ir.Value:
        return builder.extract_element(*arguments)

    return vector.dtype(vector, types.intp), generate


@intrinsic
def total(typing_context: Context, vector: Vector) -> _Intrinsic:
    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values) -> ir.Value:
        value = arguments[0]
        while half := value.type.count // 2:
            value = builder.fadd(*(_shuffled(builder, value, value, range(at, at + half)) for at in (0, half)))
        return builder.extract_element(value, cgutils.int32_t(0))

    return vector.dtype(vector), generate


@intrinsic
def polynomial(typing_context: Context, coefficients: types.UniTuple, argument: Vector) -> _Intrinsic:
    """A tuple of coefficients, highest power first, at each lane.

    Horner's rule runs on the even and the odd powers side by side, which halves its latency.
    """

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values) -> ir.Value:
        flat = [arguments[1], *cgutils.unpack_tuple(builder, arguments[0])]
        x, *terms = _vectors(context, builder, argument(argument, *coefficients), flat)
        square = builder.fmul(x, x, flags=_FLAGS)

        def horner(chain: _Values, variable: ir.Value) -> ir.Value:
            value = chain[0]
            for term in chain[1:]:
                value = builder.fadd(builder.fmul(value, variable, flags=_FLAGS), term, flags=_FLAGS)
            return value

        odd, even = terms[-2::-2][::-1], terms[::-2][::-1]
        return horner([horner(chain, square) for chain in (odd, even) if chain], x)

    return argument(coefficients, argument), generate


@intrinsic
def if_less(
    typing_context: Context, a: types.Type, b: types.Type, then: types.Type, otherwise: types.Type
) -> _Intrinsic:
    """`then if a < b else otherwise` in each lane. Any but one of them may be numbers."""

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values) -> ir.Value:
        first, second, *choices = _vectors(context, builder, signature, arguments)
        return builder.select(builder.fcmp_ordered("<", first, second), *choices)

    given = a, b, then, otherwise
    return next(vector for vector in given if isinstance(vector, Vector))(*given), generate


@intrinsic
def lanes_less(typing_context: Context, vector: Vector, limit: types.Float) -> _Intrinsic:
    """An integer whose bits mark the lanes below `limit`."""

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values) -> ir.Value:
        marks = builder.fcmp_ordered("<", *_vectors(context, builder, signature, arguments))
        return builder.zext(builder.bitcast(marks, ir.IntType(vector.lanes)), cgutils.intp_t)

    return types.intp(vector, limit), generate


@intrinsic
def inverse_root(typing_context: Context, vector: Vector) -> _Intrinsic:
    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values) -> ir.Value:
        kind, name = arguments[0].type, f"llvm.sqrt.v{vector.lanes}f{vector.dtype.bitwidth}"
        root = cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), name)
        # These flags allow the processor's estimate and one step of Newton's method.
        return builder.fdiv(
            kind([1.0] * vector.lanes), builder.call(root, arguments, fastmath=("fast",)), flags=("fast",)
        )

    return vector(vector), generate


@intrinsic
def gather_offsets(
    typing_context: Context, table: types.Array, own: types.Integer, rows: types.Array, start: types.Integer
) -> _Intrinsic:
    """For a register's worth of `rows` from `start` on: x, y and z of row `own` less theirs, and their fourth column.

    The table has four columns. If it holds int32, three are whole numbers that may wrap round, the fourth has the bits
    of a float32, and all come back as float32.
    """
    exact = table.dtype == types.float64
    vector = Vector(types.float64, REGISTER_BYTES // 8) if exact else Vector(types.float32, REGISTER_BYTES // 4)

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values) -> ir.Value:
        row_type = ir.VectorType(context.get_value_type(table.dtype), 4)
        data = builder.bitcast(_data(context, builder, table, arguments[0]), row_type.as_pointer())
        indices = builder.gep(_data(context, builder, rows, arguments[2]), [arguments[3]])

        def row(number: int) -> ir.Value:
            index = builder.zext(builder.load(builder.gep(indices, [cgutils.intp_t(number)])), cgutils.intp_t)
            return builder.load(builder.gep(data, [index]), align=4)

        def joined(parts: _Values) -> ir.Value:
            if len(parts) == 1:
                return parts[0]
            return _shuffled(
                builder, joined(parts[: len(parts) // 2]), joined(parts[len(parts) // 2 :]), range(4 * len(parts))
            )

        def unzipped(first: ir.Value, second: ir.Value, picks: Sequence[int]) -> ir.Value:
            lanes = [
                group + side + pick
                for group in range(0, vector.lanes, 4)
                for side in (0, vector.lanes)
                for pick in picks
            ]
            return _shuffled(builder, first, second, lanes)

        # Four registers of whole rows, and a 4 × 4 transpose in each of their quarters.
        a, b, c, d = (joined([row(number) for number in range(first, vector.lanes, 4)]) for first in range(4))
        halves = [(unzipped(a, b, picks), unzipped(c, d, picks)) for picks in ((0, 1), (2, 3))]
        *theirs, fourth = (unzipped(*pair, picks) for pair in halves for picks in ((0, 2), (1, 3)))
        mine, real = builder.load(builder.gep(data, [arguments[1]]), align=4), context.get_value_type(vector)
        pairs = [(_shuffled(builder, mine, mine, [axis] * vector.lanes), theirs[axis]) for axis in range(3)]
        offsets = [builder.fsub(*pair) if exact else builder.sitofp(builder.sub(*pair), real) for pair in pairs]
        return context.make_tuple(builder, signature.return_type, [*offsets, builder.bitcast(fourth, real)])

    return types.UniTuple(vector, 4)(table, types.intp, rows, types.intp), generate


def _define(python_operator: Callable[..., object], instruction: str) -> None:
    """Make `vector op vector` and `vector op number` work lane by lane."""

    @type_callable(python_operator)
    def result_type(typing_context: Context) -> Callable[[types.Type, types.Type], Vector | None]:
        return lambda vector, other: vector if isinstance(vector, Vector) else None

    @lower_builtin(python_operator, Vector, Vector)
    @lower_builtin(python_operator, Vector, types.Number)
    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values) -> ir.Value:
        operands = _vectors(context, builder, signature, arguments)
        if isinstance(signature.return_type.dtype, types.Integer):
            return getattr(builder, instruction)(*operands)
        return getattr(builder, "f" + instruction)(*operands, flags=_FLAGS)


_define(operator.add, "add")
_define(operator.sub, "sub")
_define(operator.mul, "mul")
