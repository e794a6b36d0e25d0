"""Eight complex numbers at a time, for compiled loops that are too short for the compiler to vectorise well.

A vector stays in the processor's registers. It is read from, and written to, a C-contiguous array of shape
(rows, 2, columns) that holds real and imaginary parts apart. Nothing checks the bounds, so such an array
needs `WIDTH` columns from wherever it is read.

Each function's Python body says what it does. Compiled code uses the instructions below it instead.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from .arrays import Array

WIDTH = 8  # The widest registers hold this many. On narrower ones, the compiler uses several.


def zeros() -> Array:
    """A vector of zeros."""
    return np.zeros(WIDTH, dtype=complex)


def repeated(value: complex) -> Array:
    """A vector whose numbers are all `value`."""
    return np.full(WIDTH, value, dtype=complex)


def load(array: Array, row: int, column: int) -> Array:
    """The vector that starts at this `column`."""
    return array[row, 0, column : column + WIDTH] + 1j * array[row, 1, column : column + WIDTH]


def store(array: Array, row: int, column: int, vector: Array) -> None:
    """Write the `vector` where `load` would read it."""
    array[row, :, column : column + WIDTH] = vector.real, vector.imag


def conjugate(vector: Array) -> Array:
    """The complex conjugate."""
    return vector.conj()


def add_product(vector: Array, first: Array, second: Array) -> Array:
    """``vector + first * second``."""
    return vector + first * second


def total(vector: Array) -> complex:
    """The sum of its numbers."""
    return complex(vector.sum())


_PART = ir.VectorType(ir.DoubleType(), WIDTH)
_BOTH_PARTS = ir.LiteralStructType([_PART, _PART])


class _VectorType(types.Type):
    pass


_VECTOR = _VectorType(name="bilby_dali_vector")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _BOTH_PARTS)


def _instructions_for(function: Callable[..., Any], result: Any) -> Callable[[Callable[..., Any]], None]:
    """Have numba call the decorated function to write the instructions, wherever `function` is called."""

    def register(write: Callable[..., Any]) -> None:
        def infer(*_: Any) -> Any:
            return result

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return write(_Writer(context, builder, signature.args), *values)

        infer.__wrapped__ = function  # type: ignore[attr-defined]  # Numba reads the arguments' names there.
        type_callable(function)(lambda _: infer)
        lower_builtin(function, types.VarArg(types.Any))(lower)

    return register


class _Writer:
    """Writes the instructions of one call, whose arguments have these `kinds`."""

    def __init__(self, context: Any, builder: Any, kinds: Any) -> None:
        self.context = context
        self.builder = builder
        self.kinds = kinds

    def join(self, real: Any, imaginary: Any) -> Any:
        return cgutils.make_anonymous_struct(self.builder, [real, imaginary])

    def split(self, vector: Any) -> list[Any]:
        return [self.builder.extract_value(vector, part) for part in range(2)]

    def addresses(self, array: Any, row: Any, column: Any) -> list[Any]:
        """Where the real parts start, and the imaginary ones."""
        context, builder, kind = self.context, self.builder, self.kinds[0]
        if (kind.dtype, kind.ndim, kind.layout) != (types.float64, 3, "C"):
            raise TypeError(f"Vectors need a C-contiguous array of floats with three axes, not {kind}.")
        row = context.cast(builder, row, self.kinds[1], types.intp)
        column = context.cast(builder, column, self.kinds[2], types.intp)
        array = context.make_array(kind)(context, builder, array)
        starts = [[row, context.get_constant(types.intp, part), column] for part in range(2)]
        pointers = [cgutils.get_item_pointer(context, builder, kind, array, start) for start in starts]
        return [builder.bitcast(pointer, _PART.as_pointer()) for pointer in pointers]

    def shuffle(self, part: Any, sources: list[int]) -> Any:
        mask = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), sources)
        return self.builder.shuffle_vector(part, part, mask)

    def multiply_add(self, first: Any, second: Any, third: Any) -> Any:
        kind = ir.FunctionType(_PART, [_PART] * 3)
        function = cgutils.get_or_insert_function(self.builder.module, kind, f"llvm.fmuladd.v{WIDTH}f64")
        return self.builder.call(function, [first, second, third])


_FIRST = ir.Constant(ir.IntType(32), 0)


@_instructions_for(zeros, _VECTOR)
def _zeros(writer: _Writer) -> Any:
    return ir.Constant(_BOTH_PARTS, None)


@_instructions_for(repeated, _VECTOR)
def _repeated(writer: _Writer, value: Any) -> Any:
    value = writer.context.cast(writer.builder, value, writer.kinds[0], types.complex128)
    empty = ir.Constant(_PART, None)
    firsts = [writer.builder.insert_element(empty, part, _FIRST) for part in writer.split(value)]
    return writer.join(*(writer.shuffle(first, [0] * WIDTH) for first in firsts))


@_instructions_for(load, _VECTOR)
def _load(writer: _Writer, array: Any, row: Any, column: Any) -> Any:
    return writer.join(
        *(writer.builder.load(start, align=8) for start in writer.addresses(array, row, column))
    )


@_instructions_for(store, types.none)
def _store(writer: _Writer, array: Any, row: Any, column: Any, vector: Any) -> Any:
    for part, start in zip(writer.split(vector), writer.addresses(array, row, column), strict=True):
        writer.builder.store(part, start, align=8)
    return writer.context.get_dummy_value()


@_instructions_for(conjugate, _VECTOR)
def _conjugate(writer: _Writer, vector: Any) -> Any:
    real, imaginary = writer.split(vector)
    return writer.join(real, writer.builder.fneg(imaginary))


@_instructions_for(add_product, _VECTOR)
def _add_product(writer: _Writer, vector: Any, first: Any, second: Any) -> Any:
    real, imaginary = writer.split(vector)
    a, b = writer.split(first)
    c, d = writer.split(second)
    real = writer.multiply_add(writer.builder.fneg(b), d, writer.multiply_add(a, c, real))
    imaginary = writer.multiply_add(b, c, writer.multiply_add(a, d, imaginary))
    return writer.join(real, imaginary)


@_instructions_for(total, types.complex128)
def _total(writer: _Writer, vector: Any) -> Any:
    sums = []
    for part in writer.split(vector):
        step = WIDTH
        while step := step // 2:  # Add the second half to the first, until one number is left.
            part = writer.builder.fadd(part, writer.shuffle(part, [(i + step) % WIDTH for i in range(WIDTH)]))
        sums.append(writer.builder.extract_element(part, _FIRST))
    return writer.join(*sums)
