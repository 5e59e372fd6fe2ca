"""What kernels need from LLVM and numba does not offer: short vectors and unrolled polynomials.

A row of spline weights is too short for the loop vectoriser, which would unroll it into scalars.
LLVM maps the eight-lane vectors onto whatever registers the processor has.
"""

import operator
from collections.abc import Callable, Sequence

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, models, overload, register_model

LANES = 8
_FLAGS = ("contract",)
_Values = Sequence[ir.Value]
_Intrinsic = tuple[Signature, Callable[..., ir.Value]]  # its type, and what generates its code


class Vector(types.Type):
    def __init__(self, dtype: types.Float) -> None:
        self.dtype = dtype
        super().__init__(f"maggs.Vector({dtype})")


@register_model(Vector)
class _LaneModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.dtype).get_value_type(), LANES))


def _address(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values) -> ir.Value:
    array_type = signature.args[0]
    data = context.make_array(array_type)(context, builder, arguments[0]).data
    vector = context.get_value_type(Vector(array_type.dtype))
    return builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer())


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
        for distance in (4, 2, 1):
            partners = ir.Constant(ir.VectorType(cgutils.int32_t, LANES), [k ^ distance for k in range(LANES)])
            value = builder.fadd(value, builder.shuffle_vector(value, value, partners))
        return builder.extract_element(value, cgutils.int32_t(0))

    return vector.dtype(vector), generate


@intrinsic
def polynomial(typing_context: Context, coefficients: types.UniTuple, argument: types.Float) -> _Intrinsic:
    """A tuple of coefficients, highest power first, at one number.

    Horner's rule runs on the even and the odd powers side by side, which halves its latency.
    """

    def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values) -> ir.Value:
        terms, x = cgutils.unpack_tuple(builder, arguments[0]), arguments[1]
        square = builder.fmul(x, x, flags=_FLAGS)

        def horner(chain: _Values, variable: ir.Value) -> ir.Value:
            value = chain[0]
            for term in chain[1:]:
                value = builder.fadd(builder.fmul(value, variable, flags=_FLAGS), term, flags=_FLAGS)
            return value

        odd, even = terms[-2::-2][::-1], terms[::-2][::-1]
        return horner([horner(chain, square) for chain in (odd, even) if chain], x)

    return coefficients.dtype(coefficients, coefficients.dtype), generate


def _as_vector(
    context: BaseContext, builder: ir.IRBuilder, value: ir.Value, given: types.Type, vector: Vector
) -> ir.Value:
    if given == vector:
        return value
    undefined = ir.Constant(context.get_value_type(vector), ir.Undefined)
    first = builder.insert_element(undefined, context.cast(builder, value, given, vector.dtype), cgutils.int32_t(0))
    return builder.shuffle_vector(first, undefined, ir.Constant(ir.VectorType(cgutils.int32_t, LANES), None))


def _define(python_operator: Callable[..., object], instruction: str) -> None:
    """Make `vector op vector` and `vector op number` work lane by lane."""

    @intrinsic
    def apply(typing_context: Context, vector: Vector, other: types.Type) -> _Intrinsic:
        def generate(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: _Values) -> ir.Value:
            second = _as_vector(context, builder, arguments[1], other, vector)
            return getattr(builder, instruction)(arguments[0], second, flags=_FLAGS)

        return vector(vector, other), generate

    @overload(python_operator, jit_options={"forceinline": True})
    def implementation(vector: types.Type, other: types.Type) -> Callable[..., Vector] | None:
        def lanewise(vector: types.Type, other: types.Type) -> Vector:
            return apply(vector, other)

        return lanewise if isinstance(vector, Vector) else None


_define(operator.add, "fadd")
_define(operator.mul, "fmul")
