"""Write each kernel as a short sum of products of a Z, a Y and an X filter."""

from dataclasses import dataclass

import numpy as np

from restore.arrays import Array

# Starting a term's three filters costs about as much as this many taps.
_TERM_OVERHEAD = 8
_PIECE = 1 << 20


@dataclass(frozen=True)
class Factors:
    taps: Array  # (term, Z then Y then X taps)
    spans: Array  # (term, axis, start and stop of the non-zero taps)
    terms: Array  # (kernel, start and stop of its terms)

    @property
    def cost(self) -> float:
        """Count the multiplications for each voxel."""
        return float(np.diff(self.spans).sum() + _TERM_OVERHEAD * len(self.taps)) / len(self.terms)

    def kernels(self, shape: tuple[int, ...]) -> Array:
        """Put the kernels, of this Z, Y and X, together again."""
        z, y, x = np.split(self.taps, np.cumsum(shape[:2]), axis=1)
        return np.array([np.einsum("tz,ty,tx->zyx", z[a:b], y[a:b], x[a:b], optimize=True) for a, b in self.terms])


def factorise(kernels: Array, tolerance: float) -> Factors:
    """Each kernel keeps its sum, and differs from its terms by at most `tolerance` of its Euclidean norm."""
    return factors_of([_factorise_one(kernel.astype(np.float64), tolerance) for kernel in kernels])


def factors_of(each: list[list[Array]]) -> Factors:
    """Pack every kernel's Z, Y and X filters, which have a row for each term."""
    stops = np.cumsum([len(filters[0]) for filters in each])
    by_axis = [np.concatenate([filters[axis] for filters in each]) for axis in range(3)]
    return Factors(
        taps=np.concatenate(by_axis, axis=1).astype(np.float32),
        spans=np.stack([_spans(filters) for filters in by_axis], axis=1),
        terms=np.stack([np.concatenate([[0], stops[:-1]]), stops], axis=1).astype(np.int64),
    )


def kept_components(energies: Array, allowed: float) -> Array:
    """Give the indices that remain, never none, when the smallest energies are dropped up to a total of `allowed`."""
    order = np.argsort(energies)
    dropped = min(int(np.searchsorted(np.cumsum(energies[order]), allowed, side="right")), len(order) - 1)
    return order[dropped:][::-1]


def _factorise_one(kernel: Array, tolerance: float) -> list[Array]:
    depth, height, width = kernel.shape
    allowed = tolerance**2 * np.vdot(kernel, kernel)
    flat = kernel.reshape(depth, -1)
    # Two nested singular value decompositions give orthogonal terms, so the dropped energies simply add.
    energies, profiles = np.linalg.eigh(flat @ flat.T)
    profiles = profiles.T[kept_components(energies.clip(0), 0.05 * allowed)]
    rows, sizes, columns = np.linalg.svd((profiles @ flat).reshape(-1, height, width), full_matrices=False)
    outer, inner = np.unravel_index(kept_components(sizes.ravel() ** 2, 0.5 * allowed), sizes.shape)
    sizes = sizes[outer, inner, None]
    per_end = 0.2 * allowed / (6 * len(sizes) * np.maximum(sizes**2, np.finfo(float).tiny))
    filters = [_trimmed(taps, per_end) for taps in (profiles[outer], rows[outer, :, inner], columns[outer, inner])]
    filters[0] *= sizes

    # A small irregular kernel is cheaper as it is: one Z filter for each of its columns.
    kept = kept_components((flat**2).sum(axis=0), 0.6 * allowed)
    if len(kept) * (depth + 2 + _TERM_OVERHEAD) < sum(map(np.count_nonzero, filters)) + _TERM_OVERHEAD * len(sizes):
        filters = [flat.T[kept], np.eye(height)[kept // width], np.eye(width)[kept % width]]
        filters[0] = _trimmed(filters[0], 0.02 * allowed / (2 * len(kept)))
    light = np.prod([taps.sum(axis=1) for taps in filters], axis=0).sum()
    if light:
        filters[0] *= kernel.sum() / light
    return filters


def _trimmed(filters: Array, allowed: Array | float) -> Array:
    """Zero the ends of each filter while they hold no more energy than allowed. This also removes denormal tails."""
    squares = filters**2
    needed = (np.cumsum(squares, axis=1) > allowed) & (np.cumsum(squares[:, ::-1], axis=1)[:, ::-1] > allowed)
    return np.where(needed, filters, 0.0)


def _spans(filters: Array) -> Array:
    present = filters != 0
    start, stop = present.argmax(axis=1), present.shape[1] - present[:, ::-1].argmax(axis=1)
    return np.stack([start, np.where(present.any(axis=1), stop, start)], axis=1).astype(np.int64)


def depth_basis(kernels: Array, tolerance: float) -> tuple[Array, Array]:
    """Give `shares` and `bases` such that each kernel is Σ share · basis, within `tolerance` and with its own sum."""
    flat = kernels.reshape(len(kernels), -1)
    # Widefield kernels are among the largest arrays of a run, so they are taken to float64 piece by piece.
    pieces = np.array_split(flat, 1 + flat.size // _PIECE, axis=1)
    # Float32 products tell energies apart down to a millionth.
    exact = np.float32 if tolerance > 3e-3 else np.float64
    products = np.zeros((len(flat), len(flat)))
    for piece in pieces:
        part: Array = np.asarray(piece, exact)
        products += part @ part.T
    energies, vectors = (part[..., ::-1] for part in np.linalg.eigh(products))
    left_over = np.diag(products)[:, None] - np.cumsum(energies * vectors**2, axis=1)
    too_few = (left_over > 0.6 * tolerance**2 * np.diag(products)[:, None]).any(axis=0)
    shares = vectors[:, : min(int(too_few.sum()) + 1, len(kernels))]
    bases = np.concatenate([(shares.T.astype(exact) @ piece).astype(np.float32) for piece in pieces], axis=1)
    light = shares @ bases.sum(axis=1, dtype=np.float64)
    sums = sum(piece.sum(axis=1).astype(np.float64) for piece in pieces)
    shares = shares * np.divide(sums, light, out=np.ones(len(flat)), where=light != 0)[:, None]
    return shares, bases.reshape(-1, *kernels.shape[1:])
