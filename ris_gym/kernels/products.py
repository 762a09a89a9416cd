"""Three products of small, contiguous complex arrays, for use within kernels.

At our sizes a call to BLAS costs more than its arithmetic, and a loop that the compiler vectorises
neither keeps its sums in registers nor compiles quickly. So each product is stated in NumPy, and
then spelled out in LLVM's vectors, which suit any processor. Nothing checks the lengths.
"""

from collections.abc import Callable, Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from ris_gym.arrays import Complex

SET, ADD, CONJUGATE = range(3)
"""What becomes of a product: it replaces `out`, is added to it, or its conjugate replaces it."""

_INDEX, _DOUBLE = ir.IntType(64), ir.DoubleType()

_TOGETHER = 5
"""Sums that grow side by side. Each takes two of sixteen registers, and hides the others' waits."""


def vector_matrix(vector: Complex, matrix: Complex, out: Complex, mode: int) -> None:
    _put(vector @ matrix, out, mode)


def matrix_vector(matrix: Complex, vector: Complex, out: Complex, mode: int) -> None:
    _put(matrix @ vector, out, mode)


def elementwise(first: Complex, second: Complex, out: Complex, mode: int) -> None:
    """Of two vectors. `out` may be one of them."""
    _put(first * second, out, mode)


def prefetch(matrix: Complex, part: int, parts: int) -> None:
    """Have the processor fetch one part of the next matrix of a batch, while it works on this one.

    Past the end of the batch it does no harm.
    """


def _put(product: Complex, out: Complex, mode: int) -> None:
    out[:] = out + product if mode == ADD else product.conj() if mode == CONJUGATE else product


class _Code:
    """Writes a product. A value is one or two complex numbers, as a vector of their parts."""

    def __init__(self, function: ir.Function) -> None:
        self.builder = ir.IRBuilder(function.append_basic_block())
        self.first, self.second, self._out, self.inner, self.length, self._mode = function.args

    def vector_matrix(self) -> None:
        builder = self.builder
        for column, size in self.pieces(self.length, 2 * _TOGETHER, 2, 1):
            count = min(size, 2)
            sums = {offset: self.new_sum(count) for offset in range(0, size, count)}
            with cgutils.for_range(builder, self.inner) as loop:
                factors = self.split(self.load(self.first, loop.index, 1), count)
                start = builder.add(builder.mul(loop.index, self.length), column)
                for offset, total in sums.items():
                    self.add(total, factors, self.load(self.second, start, count, offset))
            for offset, total in sums.items():
                self.put(self.result(total), builder.add(column, _INDEX(offset)))

    def matrix_vector(self) -> None:
        builder = self.builder
        for first_row, height in self.pieces(self.length, _TOGETHER, 3, 1):
            rows = [builder.add(first_row, _INDEX(offset)) for offset in range(height)]
            sums = {count: [self.new_sum(count) for _ in rows] for count in (2, 1)}
            for column, count in self.pieces(self.inner, 2, 1):
                factors = self.split(self.load(self.second, column, count), count)
                for row, total in zip(rows, sums[count], strict=True):
                    start = builder.add(builder.mul(row, self.inner), column)
                    self.add(total, factors, self.load(self.first, start, count))
            for row, pairs, odd in zip(rows, sums[2], sums[1], strict=True):
                both = self.result(pairs)
                halves = builder.fadd(self.picked(both, [0, 1]), self.picked(both, [2, 3]))
                self.put(builder.fadd(halves, self.result(odd)), row)

    def elementwise(self) -> None:
        for index, count in self.pieces(self.length, 2, 1):
            total, factors = self.new_sum(count), self.load(self.first, index, count)
            self.add(total, self.split(factors, count), self.load(self.second, index, count))
            self.put(self.result(total), index)

    def pieces(self, length: Any, *sizes: int) -> Iterator[tuple[Any, int]]:
        """A loop for each size in turn, over what the larger ones left."""
        start = _INDEX(0)
        for size in sizes:
            rest = self.builder.urem(self.builder.sub(length, start), _INDEX(size))
            stop = self.builder.sub(length, rest)
            with cgutils.for_range_slice(self.builder, start, stop, _INDEX(size)) as (index, _):
                yield index, size
            start = stop

    def new_sum(self, count: int) -> list[Any]:
        """A sum of products a·b is kept in two parts, Σ Re(a)·b and Σ Im(a)·b."""
        kind = ir.VectorType(_DOUBLE, 2 * count)
        return [cgutils.alloca_once_value(self.builder, kind(None)) for _ in range(2)]

    def split(self, value: Any, count: int) -> list[Any]:
        """The real and the imaginary parts of the a, each spread over the parts of `count` b."""
        places = [(place - place % 2) % value.type.count for place in range(2 * count)]
        return [self.picked(value, [place + part for place in places]) for part in range(2)]

    def add(self, total: list[Any], factors: list[Any], value: Any) -> None:
        builder = self.builder
        for part, factor in zip(total, factors, strict=True):
            builder.store(builder.fadd(builder.load(part), builder.fmul(factor, value)), part)

    def result(self, total: list[Any]) -> Any:
        by_real, by_imaginary = map(self.builder.load, total)
        swapped = self.picked(by_imaginary, [place ^ 1 for place in range(by_real.type.count)])
        signs = by_real.type([-1.0, 1.0] * (by_real.type.count // 2))
        return self.builder.fadd(by_real, self.builder.fmul(swapped, signs))

    def put(self, value: Any, index: Any) -> None:
        builder, count = self.builder, value.type.count // 2
        adds, conjugates = (
            builder.icmp_signed("==", self._mode, _INDEX(m)) for m in (ADD, CONJUGATE)
        )
        signs = builder.select(conjugates, value.type([1.0, -1.0] * count), value.type(1.0))
        kept = builder.select(adds, self.load(self._out, index, count), value.type(None))
        address = self._address(self._out, index, count, 0)
        builder.store(builder.fadd(kept, builder.fmul(value, signs)), address, align=8)

    def load(self, array: Any, index: Any, count: int, offset: int = 0) -> Any:
        return self.builder.load(self._address(array, index, count, offset), align=8)

    def picked(self, value: Any, places: list[int]) -> Any:
        mask = ir.VectorType(ir.IntType(32), len(places))(places)
        return self.builder.shuffle_vector(value, value, mask)

    def _address(self, array: Any, index: Any, count: int, offset: int) -> Any:
        address = self.builder.gep(array, [self.builder.add(index, _INDEX(offset))], inbounds=True)
        return self.builder.bitcast(address, ir.VectorType(_DOUBLE, 2 * count).as_pointer())


def _compile(function: Callable[..., None], *dimensions: int) -> None:
    """Let kernels call a product, on arrays with these numbers of axes."""
    expected = [(types.complex128, "C", count) for count in dimensions]

    def typer(first: Any, second: Any, out: Any, mode: Any) -> Any:
        found = [(array.dtype, array.layout, array.ndim) for array in (first, second, out)]
        return types.none if found == expected else None

    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args[:3], values, strict=False)
        arrays = [context.make_array(kind)(context, builder, value) for kind, value in pairs]
        inner = arrays[dimensions.index(1)].nitems
        arguments = [*(array.data for array in arrays), inner, arrays[2].nitems, values[3]]
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        compiled = cgutils.get_or_insert_function(builder.module, kind, function.__name__)
        if compiled.is_declaration:
            compiled.linkage = "internal"
            compiled.attributes.add("noinline")
            compiled.attributes.add("optsize")
            code = _Code(compiled)
            getattr(code, function.__name__)()
            code.builder.ret_void()
        builder.call(compiled, arguments)
        return context.get_dummy_value()

    type_callable(function)(lambda context: typer)
    lower_builtin(function, types.Array, types.Array, types.Array, types.Integer)(call)


_compile(vector_matrix, 1, 2, 1)
_compile(matrix_vector, 2, 1, 1)
_compile(elementwise, 1, 1, 1)

type_callable(prefetch)(lambda context: lambda matrix, part, parts: types.none)


@lower_builtin(prefetch, types.Array, types.Integer, types.Integer)
def _call_prefetch(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    matrix = context.make_array(signature.args[0])(context, builder, values[0])
    share = builder.add(builder.udiv(matrix.nitems, values[2]), _INDEX(1))
    start = builder.add(matrix.nitems, builder.mul(share, values[1]))
    flags = [ir.IntType(32)(flag) for flag in (0, 2, 1)]  # To be read, soon, as data.
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *(flag.type for flag in flags)])
    fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch")
    with cgutils.for_range_slice(builder, start, builder.add(start, share), _INDEX(4)) as (at, _):
        address = builder.bitcast(builder.gep(matrix.data, [at]), cgutils.voidptr_t)
        builder.call(fetch, [address, *flags])
    return context.get_dummy_value()
