"""What kernels need from LLVM and numba does not offer: short vectors and unrolled polynomials.

A row of spline weights is too short for the loop vectoriser, which would unroll it into scalars.
LLVM maps the eight-lane vectors onto whatever registers the processor has.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 8
_FLAGS = ("contract",)


class _Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"maggs.Vector({dtype})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.dtype).get_value_type(), LANES))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array_type = signature.args[0]
    data = context.make_array(array_type)(context, builder, arguments[0]).data
    vector = context.get_value_type(_Vector(array_type.dtype))
    return builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer())


@intrinsic
def load(typing_context: Any, array: Any, offset: Any) -> Any:
    """The eight entries of a contiguous array from a flat offset on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return _Vector(array.dtype)(array, types.intp), generate


@intrinsic
def store(typing_context: Any, array: Any, offset: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return types.void(array, types.intp, _Vector(array.dtype)), generate


@intrinsic
def lane(typing_context: Any, vector: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return vector.dtype(vector, types.intp), generate


@intrinsic
def total(typing_context: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = arguments[0]
        for distance in (4, 2, 1):
            partners = ir.Constant(ir.VectorType(cgutils.int32_t, LANES), [k ^ distance for k in range(LANES)])
            value = builder.fadd(value, builder.shuffle_vector(value, value, partners))
        return builder.extract_element(value, cgutils.int32_t(0))

    return vector.dtype(vector), generate


@intrinsic
def polynomial(typing_context: Any, coefficients: Any, argument: Any) -> Any:
    """A tuple of coefficients, highest power first, at one number.

    Horner's rule runs on the even and the odd powers side by side, which halves its latency.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        terms, x = cgutils.unpack_tuple(builder, arguments[0]), arguments[1]
        square = builder.fmul(x, x, flags=_FLAGS)

        def horner(chain: list[Any], variable: Any) -> Any:
            value = chain[0]
            for term in chain[1:]:
                value = builder.fadd(builder.fmul(value, variable, flags=_FLAGS), term, flags=_FLAGS)
            return value

        odd, even = terms[-2::-2][::-1], terms[::-2][::-1]
        return horner([horner(chain, square) for chain in (odd, even) if chain], x)

    return coefficients.dtype(coefficients, coefficients.dtype), generate


def _as_vector(context: Any, builder: Any, value: Any, given: Any, vector: _Vector) -> Any:
    if given == vector:
        return value
    undefined = ir.Constant(context.get_value_type(vector), ir.Undefined)
    first = builder.insert_element(undefined, context.cast(builder, value, given, vector.dtype), cgutils.int32_t(0))
    return builder.shuffle_vector(first, undefined, ir.Constant(ir.VectorType(cgutils.int32_t, LANES), None))


def _define(python_operator: Any, instruction: str) -> None:
    """Make `vector op vector` and `vector op number` work lane by lane."""

    @intrinsic
    def apply(typing_context: Any, vector: Any, other: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            second = _as_vector(context, builder, arguments[1], other, vector)
            return getattr(builder, instruction)(arguments[0], second, flags=_FLAGS)

        return vector(vector, other), generate

    @overload(python_operator, jit_options={"forceinline": True})
    def implementation(vector: Any, other: Any) -> Any:
        def lanewise(vector: Any, other: Any) -> Any:
            return apply(vector, other)

        return lanewise if isinstance(vector, _Vector) else None


_define(operator.add, "fadd")
_define(operator.mul, "fmul")
