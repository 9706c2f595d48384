"""The dialect of numba that the loops are written in: pointers, and vectors of floats.

LLVM's own vectoriser gives up on stencils with many rows, silently. Explicit vectors always become the widest
instructions that the machine has. They are as long as lets a radix-8 butterfly or a transpose stay in registers.
"""

import operator
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from restore.loops.processor import features, lanes

LANES = lanes()
# How many such vectors the registers hold: 32 with AVX-512, and 16 with AVX2 or NEON.
REGISTERS = 2 * LANES

Floats = Annotated[Any, "float32"]
# The upper halves of floats (bfloat16): their range, with three digits. They are loaded and stored as floats are.
BFloat16s = Annotated[Any, "uint16"]
Doubles = Annotated[Any, "float64"]
Integers = Annotated[Any, "int64"]
Vector = Any

Function = TypeVar("Function", bound=Callable[..., Any])
OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}}


def exported(function: Function) -> Function:
    """Mark a loop that Python calls. Its annotations are its C signature; it may not allocate or raise."""
    function.exported = True  # type: ignore[attr-defined]
    return function


def inlined(function: Function) -> Function:
    """Mark a piece of a loop."""
    compiled: Function = numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)(
        function
    )
    return compiled


def called(function: Function) -> Function:
    """Mark a piece that is too large to be compiled again wherever it is used."""
    compiled: Function = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)(function)
    return compiled


class _VectorType(types.Type):  # type: ignore[misc]
    pass


_VECTOR = _VectorType("vector")
_POINTER = types.CPointer(types.float32)
# In a signature: a pointer to floats or to bfloat16.
_EITHER = types.CPointer(types.uint16)
_INDEX = types.int64
_LLVM_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_LLVM_LANE = ir.IntType(32)
_LLVM_BFLOAT16S = ir.VectorType(ir.IntType(16), LANES)
_LLVM_LANES = ir.VectorType(_LLVM_LANE, LANES)
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _LLVM_VECTOR))


def _instruction(signature: Any) -> Callable[[Callable[..., Any]], Any]:
    """Turn `emit(builder, *arguments)` into a function that loops can call."""

    def register(emit: Callable[..., Any]) -> Any:
        def typed(first: Any) -> Any:
            result, *kinds = (first if kind == _EITHER else kind for kind in (signature.return_type, *signature.args))
            return result(*kinds), lambda _context, builder, _signature, arguments: emit(builder, *arguments)

        by_arity = {
            1: lambda _context, a: typed(a),
            2: lambda _context, a, b: typed(a),
            3: lambda _context, a, b, c: typed(a),
            4: lambda _context, a, b, c, d: typed(a),
        }
        return intrinsic(by_arity[len(signature.args)])

    return register


def _broadcast(builder: Any, scalar: Any) -> Any:
    empty = ir.VectorType(scalar.type, LANES)(None)
    return builder.shuffle_vector(builder.insert_element(empty, scalar, _LLVM_LANE(0)), empty, _LLVM_LANES(None))


def _vector_at(builder: Any, pointer: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [index]), _stored_kind(pointer)[0].as_pointer())


def _stored_kind(pointer: Any) -> tuple[Any, str, int]:
    """Give the vector that lies in memory there, its name in LLVM, and its alignment."""
    is_bfloat16 = pointer.type.pointee == _LLVM_BFLOAT16S.element
    return (_LLVM_BFLOAT16S, f"v{LANES}i16", 2) if is_bfloat16 else (_LLVM_VECTOR, f"v{LANES}f32", 4)


def _widened(builder: Any, stored: Any) -> Any:
    if stored.type == _LLVM_VECTOR:
        return stored
    return builder.bitcast(builder.shl(builder.zext(stored, _LLVM_LANES), _LLVM_LANES([16] * LANES)), _LLVM_VECTOR)


def _narrowed(builder: Any, vector: Any, pointer: Any) -> Any:
    if _stored_kind(pointer)[0] == _LLVM_VECTOR:
        return vector
    rounded = builder.add(builder.bitcast(vector, _LLVM_LANES), _LLVM_LANES([1 << 15] * LANES))
    return builder.trunc(builder.lshr(rounded, _LLVM_LANES([16] * LANES)), _LLVM_BFLOAT16S)


def _first_lanes(builder: Any, count: Any) -> Any:
    return builder.icmp_signed(
        "<", _LLVM_LANES(list(range(LANES))), _broadcast(builder, builder.trunc(count, _LLVM_LANE))
    )


def _call(builder: Any, name: str, result: Any, *arguments: Any, **flags: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments, **flags)


@_instruction(_EITHER(_EITHER, _INDEX))
def at(builder: Any, pointer: Any, index: Any) -> Any:
    return builder.gep(pointer, [index])


@_instruction(_POINTER(_INDEX))
def floats_at_address(builder: Any, address: Any) -> Any:
    return builder.inttoptr(address, ir.FloatType().as_pointer())


@_instruction(types.boolean(_POINTER))
def given(builder: Any, pointer: Any) -> Any:
    """Tell whether Python passed an array, and not None."""
    return cgutils.is_not_null(builder, pointer)


@_instruction(_VECTOR(types.float32))
def splat(builder: Any, scalar: Any) -> Any:
    return _broadcast(builder, scalar)


@_instruction(_VECTOR(_EITHER, _INDEX))
def load(builder: Any, pointer: Any, index: Any) -> Any:
    return _widened(builder, builder.load(_vector_at(builder, pointer, index), align=_stored_kind(pointer)[2]))


@_instruction(types.void(_EITHER, _INDEX, _VECTOR))
def store(builder: Any, pointer: Any, index: Any, vector: Any) -> None:
    place = _vector_at(builder, pointer, index)
    builder.store(_narrowed(builder, vector, pointer), place, align=_stored_kind(pointer)[2])


@_instruction(_VECTOR(_EITHER, _INDEX, _INDEX))
def _load_first(builder: Any, pointer: Any, index: Any, count: Any) -> Any:
    kind, name, alignment = _stored_kind(pointer)
    arguments = _vector_at(builder, pointer, index), _LLVM_LANE(alignment), _first_lanes(builder, count), kind(None)
    return _widened(builder, _call(builder, f"llvm.masked.load.{name}.p0", kind, *arguments))


@_instruction(types.void(_EITHER, _INDEX, _INDEX, _VECTOR))
def _store_first(builder: Any, pointer: Any, index: Any, count: Any, vector: Any) -> None:
    _, name, alignment = _stored_kind(pointer)
    place = _vector_at(builder, pointer, index), _LLVM_LANE(alignment), _first_lanes(builder, count)
    _call(builder, f"llvm.masked.store.{name}.p0", ir.VoidType(), _narrowed(builder, vector, pointer), *place)


@inlined
def load_within(pointer: Floats, index: int, stop: int) -> Vector:
    """Lanes at or past `stop` are zero, and are not read."""
    return load(pointer, index) if index + LANES <= stop else _load_first(pointer, index, stop - index)


@inlined
def store_within(pointer: Floats, index: int, stop: int, vector: Vector) -> None:
    if index + LANES <= stop:
        store(pointer, index, vector)
    else:
        _store_first(pointer, index, stop - index, vector)


@_instruction(types.void(_POINTER, _INDEX, _POINTER, _INDEX))
def transpose(builder: Any, target: Any, target_stride: Any, source: Any, source_stride: Any) -> None:
    """Lane j of the source's vector i becomes lane i of the target's vector j, for as many vectors as lanes."""

    def place(pointer: Any, stride: Any, row: int) -> Any:
        return _vector_at(builder, pointer, builder.mul(stride, stride.type(row)))

    rows = [builder.load(place(source, source_stride, row), align=4) for row in range(LANES)]
    # Swap the off-diagonal quarters of the square, then those of each quarter, down to squares of four.
    for side in (side for side in (8, 4) if side < LANES):
        upper = _LLVM_LANES([LANES + lane - side if lane & side else lane for lane in range(LANES)])
        lower = _LLVM_LANES([LANES + lane if lane & side else lane + side for lane in range(LANES)])
        for row in (row for row in range(LANES) if not row & side):
            pair = rows[row], rows[row + side]
            rows[row], rows[row + side] = builder.shuffle_vector(*pair, upper), builder.shuffle_vector(*pair, lower)
    # Those are transposed by interleaving twice, for which every processor has one instruction.
    low, high = (
        _LLVM_LANES([lane // 4 * 4 + half + lane % 4 // 2 + LANES * (lane % 2) for lane in range(LANES)])
        for half in (0, 2)
    )
    for top in [*range(0, LANES, 4)] * 2:
        a, b, c, d = rows[top : top + 4]
        rows[top : top + 4] = (builder.shuffle_vector(*pair, half) for pair in ((a, c), (b, d)) for half in (low, high))
    for row, vector in enumerate(rows):
        builder.store(vector, place(target, target_stride, row), align=4)


@_instruction(types.void(_EITHER, _INDEX))
def prefetch(builder: Any, pointer: Any, index: Any) -> None:
    """Start bringing this cache line into the second-level cache. Any address is safe."""
    line = builder.bitcast(builder.gep(pointer, [index]), ir.IntType(8).as_pointer())
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), line, _LLVM_LANE(0), _LLVM_LANE(2), _LLVM_LANE(1))


@_instruction(types.float32(_VECTOR))
def total(builder: Any, vector: Any) -> Any:
    name = f"llvm.vector.reduce.fadd.v{LANES}f32"
    return _call(builder, name, ir.FloatType(), ir.FloatType()(0), vector, fastmath=("reassoc",))


@_instruction(_VECTOR(_VECTOR))
def root(builder: Any, vector: Any) -> Any:
    return _call(builder, f"llvm.sqrt.v{LANES}f32", _LLVM_VECTOR, vector)


@_instruction(_VECTOR(_VECTOR))
def rough_inverse_root(builder: Any, vector: Any) -> Any:
    """It has three digits at least. With AVX2 a root and a division would take most of a stencil's time."""
    if LANES == 8 and "+avx2" in features().split(","):
        return _call(builder, "llvm.x86.avx.rsqrt.ps.256", _LLVM_VECTOR, vector)
    return builder.fdiv(_LLVM_VECTOR([1.0] * LANES), _call(builder, f"llvm.sqrt.v{LANES}f32", _LLVM_VECTOR, vector))


@_instruction(_VECTOR(_VECTOR, _VECTOR))
def smaller(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), left, right)


@_instruction(_VECTOR(_VECTOR, _VECTOR))
def larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def _define_arithmetic(opcode: str, *operators: Callable[[Any, Any], Any]) -> None:
    apply = _instruction(_VECTOR(_VECTOR, _VECTOR))(
        lambda builder, left, right: getattr(builder, opcode)(left, right, flags=("contract",))
    )

    def choose(left, right):  # type: ignore[no-untyped-def]  # numba wants the same signature as the lambdas'
        if left == _VECTOR and right == _VECTOR:
            return lambda left, right: apply(left, right)
        if isinstance(left, types.Number) and right == _VECTOR:
            return lambda left, right: apply(splat(left), right)
        return None

    for each in operators:
        overload(each, jit_options={"forceinline": True})(choose)


_define_arithmetic("fadd", operator.add, operator.iadd)
_define_arithmetic("fsub", operator.sub, operator.isub)
_define_arithmetic("fmul", operator.mul, operator.imul)
_define_arithmetic("fdiv", operator.truediv)
