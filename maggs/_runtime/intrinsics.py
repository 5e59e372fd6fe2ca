"""What kernels need from LLVM and numba does not offer: short vectors, and operations on all their lanes.

The loop vectoriser would unroll a row of spline weights into scalars, and cannot gather rows of a table well.
LLVM maps vectors of any length onto whatever registers the processor has.

A lane is one entry of a vector. Each `@intrinsic` here is called by numba with the types of its arguments. It returns
its signature, and a function that generates its LLVM code. `interpreted.py` does the same operations in plain NumPy.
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

LANES = 8  # of the vectors that `load` gives
_FEATURES = get_host_cpu_features() if numba.config.CPU_FEATURES is None else numba.config.CPU_FEATURES
REGISTER_BYTES = 64 if "+avx512f" in _FEATURES else 32
_FLAGS = ("contract",)  # A product and a sum may fuse into one instruction.
_Values = Sequence[ir.Value]
_Intrinsic = tuple[Signature, Callable[..., ir.Value]]  # its type, and what generates its code


class Vector(types.Type):
    """Numba's type for a short vector of numbers, which lives in registers."""

    def __init__(self, dtype: types.Number, lanes: int = LANES) -> None:
        self.dtype = dtype
        self.lanes = lanes
        super().__init__(f"maggs.Vector({dtype}, {lanes})")


@register_model(Vector)
class _LaneModel(models.PrimitiveModel):
    """Tells numba that a `Vector` is one of LLVM's own vectors."""

    def __init__(self, manager: DataModelManager, vector: Vector) -> None:
        lane_type = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(lane_type, vector.lanes))


def _data(context: BaseContext, builder: ir.IRBuilder, array_type: types.Array, array: ir.Value) -> ir.Value:
    """Return the pointer to an array's first entry."""
    return context.make_array(array_type)(context, builder, array).data


def _address(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values) -> ir.Value:
    """Return a pointer to a vector, for the arguments (array, flat offset, ...)."""
    array_type = signature.args[0]
    data = _data(context, builder, array_type, arguments[0])
    entry = builder.gep(data, [arguments[1]])
    vector_type = context.get_value_type(Vector(array_type.dtype))
    return builder.bitcast(entry, vector_type.as_pointer())


def _shuffled(builder: ir.IRBuilder, first: ir.Value, second: ir.Value, lanes: Sequence[int]) -> ir.Value:
    """Return a vector of the chosen `lanes`, which count through `first` and then on through `second`."""
    mask = ir.Constant(ir.VectorType(cgutils.int32_t, len(lanes)), list(lanes))
    return builder.shuffle_vector(first, second, mask)


def _vectors(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values) -> list[ir.Value]:
    """Return the arguments as vectors of one type, that of the first. A number is repeated in all lanes."""
    vector = next(given for given in signature.args if isinstance(given, Vector))
    undefined = ir.Constant(context.get_value_type(vector), ir.Undefined)
    vectors = []
    for value, given in zip(arguments, signature.args, strict=True):
        if given == vector:
            vectors.append(value)
        elif isinstance(given, Vector):  # of float32, beside one of float64
            vectors.append(builder.fpext(value, undefined.type))
        else:
            number = context.cast(builder, value, given, vector.dtype)
            in_first_lane = builder.insert_element(undefined, number, cgutils.int32_t(0))
            vectors.append(_shuffled(builder, in_first_lane, undefined, [0] * vector.lanes))
    return vectors


@intrinsic
def load(typing_context: Context, array: types.Array, offset: types.Integer) -> _Intrinsic:
    """Return the eight entries of a contiguous array from a flat offset on. Bounds are not checked."""

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values) -> ir.Value:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return Vector(array.dtype)(array, types.intp), generate


@intrinsic
def store(typing_context: Context, array: types.Array, offset: types.Integer, vector: Vector) -> _Intrinsic:
    """Write eight entries of a contiguous array from a flat offset on. Bounds are not checked."""

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return types.void(array, types.intp, Vector(array.dtype)), generate


@intrinsic
def lane(typing_context: Context, vector: Vector, index: types.Integer) -> _Intrinsic:
    """Return the number in one lane."""

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values) -> ir.Value:
        return builder.extract_element(*arguments)

    return vector.dtype(vector, types.intp), generate


@intrinsic
def picked(typing_context: Context, first: Vector, second: Vector, lanes: types.UniTuple) -> _Intrinsic:
    """Return a vector of the chosen `lanes`, which count through `first` and then on through `second`.

    If they are constants, this is one instruction.
    """

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values) -> ir.Value:
        both = _shuffled(builder, arguments[0], arguments[1], range(2 * first.lanes))
        result = ir.Constant(arguments[0].type, ir.Undefined)
        for place, pick in enumerate(cgutils.unpack_tuple(builder, arguments[2])):
            result = builder.insert_element(result, builder.extract_element(both, pick), cgutils.int32_t(place))
        return result

    return first(first, second, lanes), generate


@intrinsic
def total(typing_context: Context, vector: Vector) -> _Intrinsic:
    """Return the sum of all lanes, by adding the two halves of the vector until one lane is left."""

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values) -> ir.Value:
        value = arguments[0]
        while value.type.count > 1:
            half = value.type.count // 2
            lower = _shuffled(builder, value, value, range(half))
            upper = _shuffled(builder, value, value, range(half, 2 * half))
            value = builder.fadd(lower, upper)
        return builder.extract_element(value, cgutils.int32_t(0))

    return vector.dtype(vector), generate


@intrinsic
def polynomial(typing_context: Context, coefficients: types.UniTuple, argument: Vector) -> _Intrinsic:
    """Return a polynomial's value at each lane. Its coefficients come as a tuple, highest power first.

    Horner's rule runs on the even and the odd powers side by side, which halves its latency.
    """

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values) -> ir.Value:
        flat = [arguments[1], *cgutils.unpack_tuple(builder, arguments[0])]
        flat_signature = argument(argument, *coefficients)
        x, *terms = _vectors(context, builder, flat_signature, flat)
        square = builder.fmul(x, x, flags=_FLAGS)

        def horner(chain: _Values, variable: ir.Value) -> ir.Value:
            value = chain[0]
            for term in chain[1:]:
                value = builder.fadd(builder.fmul(value, variable, flags=_FLAGS), term, flags=_FLAGS)
            return value

        # The polynomial is odd(x²) × x + even(x²).
        lowest_first = terms[::-1]
        odd = lowest_first[1::2][::-1]
        even = lowest_first[0::2][::-1]
        halves = [horner(chain, square) for chain in (odd, even) if chain]
        return horner(halves, x)

    return argument(coefficients, argument), generate


@intrinsic
def if_less(
    typing_context: Context, a: types.Type, b: types.Type, then: types.Type, otherwise: types.Type
) -> _Intrinsic:
    """Return `then if a < b else otherwise` in each lane. Any but one of them may be numbers."""

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values) -> ir.Value:
        first, second, *choices = _vectors(context, builder, signature, arguments)
        return builder.select(builder.fcmp_ordered("<", first, second), *choices)

    argument_types = (a, b, then, otherwise)
    result_type = next(given for given in argument_types if isinstance(given, Vector))
    return result_type(*argument_types), generate


@intrinsic
def lanes_less(typing_context: Context, vector: Vector, limit: types.Float) -> _Intrinsic:
    """Return an integer whose bits mark the lanes below `limit`."""

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values) -> ir.Value:
        marks = builder.fcmp_ordered("<", *_vectors(context, builder, signature, arguments))
        return builder.zext(builder.bitcast(marks, ir.IntType(vector.lanes)), cgutils.intp_t)

    return types.intp(vector, limit), generate


@intrinsic
def inverse_root(typing_context: Context, vector: Vector) -> _Intrinsic:
    """Return 1 / √x in each lane."""

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values) -> ir.Value:
        vector_type = arguments[0].type
        name = f"llvm.sqrt.v{vector.lanes}f{vector.dtype.bitwidth}"
        sqrt = cgutils.get_or_insert_function(builder.module, ir.FunctionType(vector_type, [vector_type]), name)
        ones = vector_type([1.0] * vector.lanes)
        # These flags allow the processor's estimate and one step of Newton's method.
        root = builder.call(sqrt, arguments, fastmath=("fast",))
        return builder.fdiv(ones, root, flags=("fast",))

    return vector(vector), generate


@intrinsic
def gather_offsets(
    typing_context: Context, table: types.Array, own: types.Integer, rows: types.Array, start: types.Integer
) -> _Intrinsic:
    """Gather a register's worth of the table's `rows`, from entry `start` of those on, with one row in each lane.

    Return four vectors: x, y and z of row `own` less theirs, and their fourth column. The table has four columns. If it
    holds int32, three are whole numbers that may wrap round, the fourth has the bits of a float32, and all come back as
    float32.
    """
    is_double = table.dtype == types.float64
    vector = Vector(types.float64, REGISTER_BYTES // 8) if is_double else Vector(types.float32, REGISTER_BYTES // 4)

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values) -> ir.Value:
        table_value, own_index, rows_value, start_index = arguments
        row_type = ir.VectorType(context.get_value_type(table.dtype), 4)
        data = builder.bitcast(_data(context, builder, table, table_value), row_type.as_pointer())
        indices = builder.gep(_data(context, builder, rows, rows_value), [start_index])

        def row_for(lane: int) -> ir.Value:
            index = builder.load(builder.gep(indices, [cgutils.intp_t(lane)]))
            address = builder.gep(data, [builder.zext(index, cgutils.intp_t)])
            return builder.load(address, align=4)

        # Fill four registers with whole rows, dealt out in turn.
        registers = []
        for first in range(4):
            dealt = [row_for(lane) for lane in range(first, vector.lanes, 4)]
            registers.append(_joined(builder, dealt))
        *their_coordinates, fourth_column = _transposed_in_fours(builder, registers)

        own_row = builder.load(builder.gep(data, [own_index]), align=4)
        own_coordinates = [_shuffled(builder, own_row, own_row, [axis] * vector.lanes) for axis in range(3)]
        result_type = context.get_value_type(vector)
        results = []
        for mine, theirs in zip(own_coordinates, their_coordinates, strict=True):
            if is_double:
                results.append(builder.fsub(mine, theirs))
            else:
                results.append(builder.sitofp(builder.sub(mine, theirs), result_type))
        results.append(builder.bitcast(fourth_column, result_type))
        return context.make_tuple(builder, signature.return_type, results)

    return types.UniTuple(vector, 4)(table, types.intp, rows, types.intp), generate


def _joined(builder: ir.IRBuilder, rows: _Values) -> ir.Value:
    """Return vectors of four lanes, joined end to end. Their number must be a power of two."""
    if len(rows) == 1:
        return rows[0]
    half = len(rows) // 2
    front = _joined(builder, rows[:half])
    back = _joined(builder, rows[half:])
    return _shuffled(builder, front, back, range(4 * len(rows)))


def _transposed_in_fours(builder: ir.IRBuilder, registers: _Values) -> list[ir.Value]:
    """Take each group of four lanes in four registers as a 4 × 4 matrix, and return the registers of the transposes."""
    lanes = registers[0].type.count

    def interleaved(first: ir.Value, second: ir.Value, picks: Sequence[int]) -> ir.Value:
        """Fill each group with two picks from that group of `first`, and the same two from `second`."""
        chosen = []
        for group in range(0, lanes, 4):
            chosen += [group + pick for pick in picks]
            chosen += [lanes + group + pick for pick in picks]
        return _shuffled(builder, first, second, chosen)

    a, b, c, d = registers
    front_of_ab = interleaved(a, b, (0, 1))
    front_of_cd = interleaved(c, d, (0, 1))
    back_of_ab = interleaved(a, b, (2, 3))
    back_of_cd = interleaved(c, d, (2, 3))
    return [
        interleaved(front_of_ab, front_of_cd, (0, 2)),
        interleaved(front_of_ab, front_of_cd, (1, 3)),
        interleaved(back_of_ab, back_of_cd, (0, 2)),
        interleaved(back_of_ab, back_of_cd, (1, 3)),
    ]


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
_define(operator.truediv, "div")
