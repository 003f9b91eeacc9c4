"""Vector arithmetic for the few loops that Numba cannot vectorise.

Each operation on `Simd` emits one LLVM instruction, which LLVM lowers to whatever the processor offers.
"""

from collections.abc import Sequence
from typing import Any, Self

from llvmlite import ir
from numba.core import codegen, config

SIMD_WIDTH = 8
# AVX-512 has registers of twice that width, and twice as many.
HAS_WIDE_REGISTERS = "+avx512f" in (vars(config)["CPU_FEATURES"] or codegen.get_host_cpu_features())
SINGLE, DOUBLE, INT32, INT64 = ir.FloatType(), ir.DoubleType(), ir.IntType(32), ir.IntType(64)
_FUSE = ["contract"]
# Adding this to a float32 rounds it to a whole number, and leaves a biased exponent in its lowest bits.
_ROUNDER = 1.5 * 2.0**23 + 127


class Simd:
    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    @classmethod
    def load(cls, builder: Any, data: Any, offset: Any, count: int = SIMD_WIDTH) -> Self:
        """data[offset : offset + count]."""
        kind = ir.VectorType(data.type.pointee, count)
        address = builder.bitcast(builder.gep(data, [offset]), kind.as_pointer())
        return cls(builder, builder.load(address, align=4))

    @classmethod
    def repeat(cls, builder: Any, data: Any, offset: Any, count: int = SIMD_WIDTH) -> Self:
        """data[offset] in every lane."""
        return cls.load(builder, data, offset, 1).shuffle([0] * count)

    @classmethod
    def doubles(cls, builder: Any, values: Sequence[float] = (0.0,) * SIMD_WIDTH) -> Self:
        """Constants, by default zeros."""
        return cls(builder, ir.Constant(ir.VectorType(DOUBLE, SIMD_WIDTH), [float(x) for x in values]))

    def store(self, data: Any, offset: Any) -> None:
        address = self.builder.bitcast(self.builder.gep(data, [offset]), self.value.type.as_pointer())
        self.builder.store(self.value, address, align=4)

    def new(self, value: Any) -> Self:
        return type(self)(self.builder, value)

    def _raw(self, other: "Simd | float") -> Any:
        kind = self.value.type
        return other.value if isinstance(other, Simd) else ir.Constant(kind, [float(other)] * kind.count)

    def __add__(self, other: "Simd | float") -> Self:
        return self.new(self.builder.fadd(self.value, self._raw(other), flags=_FUSE))

    def __sub__(self, other: "Simd | float") -> Self:
        return self.new(self.builder.fsub(self.value, self._raw(other), flags=_FUSE))

    def __mul__(self, other: "Simd | float") -> Self:
        return self.new(self.builder.fmul(self.value, self._raw(other), flags=_FUSE))

    def __truediv__(self, other: "Simd | float") -> Self:
        return self.new(self.builder.fdiv(self.value, self._raw(other)))

    def where(self, comparison: str, limit: "Simd | float", chosen: Self, otherwise: "Simd | float") -> Self:
        holds = self.builder.fcmp_ordered(comparison, self.value, self._raw(limit))
        return self.new(self.builder.select(holds, chosen.value, self._raw(otherwise)))

    def at_least(self, low: "Simd | float") -> Self:
        """NaN becomes `low` too."""
        return self.where(">", low, self, low)

    def at_most(self, high: "Simd | float") -> Self:
        return self.where("<", high, self, high)

    def shuffle(self, order: Sequence[int], other: Self | None = None) -> Self:
        """Simd picked from this vector followed by `other`."""
        mask = ir.Constant(ir.VectorType(INT32, len(order)), list(order))
        return self.new(self.builder.shuffle_vector(self.value, (other or self).value, mask))

    def convert(self, instruction: str, element: Any) -> Self:
        kind = ir.VectorType(element, self.value.type.count)
        return self.new(getattr(self.builder, instruction)(self.value, kind))

    def lane(self, index: int) -> Any:
        return self.builder.extract_element(self.value, INT32(index))

    def exp(self) -> Self:
        """To float32 precision, for arguments within +-87."""
        shifted = self * 1.4426950408889634 + _ROUNDER
        r = self - (shifted - _ROUNDER) * 0.6931471805599453
        series = r * (1 / 720) + 1 / 120
        for coefficient in (1 / 24, 1 / 6, 1 / 2, 1, 1):
            series = series * r + coefficient
        bits = shifted.convert("bitcast", INT32).value
        power = self.new(self.builder.shl(bits, ir.Constant(bits.type, [23] * bits.type.count)))
        return series * power.convert("bitcast", SINGLE)


def arrays_of(context: Any, builder: Any, signature: Any, args: Any, count: int) -> list[Any]:
    """The first `count` arguments of an intrinsic, which are arrays."""
    return [context.make_array(signature.args[i])(context, builder, args[i]) for i in range(count)]


class Accumulator:
    """A running sum, or another vector, that stays in a register across a loop."""

    def __init__(self, first: Simd) -> None:
        with first.builder.goto_entry_block():
            self._slot = first.builder.alloca(first.value.type)
        self._like = first
        first.builder.store(first.value, self._slot)

    @property
    def total(self) -> Simd:
        return self._like.new(self._like.builder.load(self._slot))

    def add(self, term: Simd) -> None:
        self.replace(self.total + term)

    def replace(self, value: Simd) -> None:
        value.builder.store(value.value, self._slot)
