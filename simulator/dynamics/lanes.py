"""Several shells side by side in one flat block, so that a loop over them compiles to vector instructions."""

from tevglow.simulator.numerics.compiled import Floats, at, jit_inline

LANES = 8  # numbers in each row of a block


@jit_inline
def get(block: Floats, row: int, lane: int) -> float:
    return block[at(row * LANES + lane)]


@jit_inline
def put(block: Floats, row: int, lane: int, values: tuple[float, ...]) -> None:
    for j in range(len(values)):
        block[at((row + j) * LANES + lane)] = values[j]


@jit_inline
def three(block: Floats, row: int, lane: int) -> tuple[float, float, float]:
    return get(block, row, lane), get(block, row + 1, lane), get(block, row + 2, lane)


@jit_inline
def nine(block: Floats, row: int, lane: int) -> tuple[float, ...]:
    return three(block, row, lane) + three(block, row + 3, lane) + three(block, row + 6, lane)
