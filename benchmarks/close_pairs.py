"""How close two puncta may lie and still come out as two, under the convex penalties and the concave ones.

    python -m benchmarks.close_pairs [--tiny] [--photons N] [--seed N]

Pairs of equal points lie at random angles in the focal plane, off the voxel grid, on a faint background. A pair counts
as separated if the restoration has two peaks there, the lesser at least a third of the greater, with a dip of a fifth
between them. A distance of 0 is a single point, and shows how often a penalty splits what is one.
"""

import argparse

import numpy as np
from scipy import ndimage

from restore import deconvolve
from restore.arrays import Array

VOXEL_UM = (0.15, 0.05, 0.05)
SIGMA = np.array([1.7, 2.1, 2.1])  # voxels: a lateral FWHM of 247 nm
CELL = (15, 24, 24)
DISTANCES_NM = (0, 125, 150, 175, 200, 225, 250)
BACKGROUND, READ_NOISE = 2.0, 1.5  # photons
METHODS = {
    "3mg, hyperbolic": {"backend": "3mg"},
    "vmfb, l1": {"backend": "vmfb", "penalty": "l1"},
    "reweighted, l1": {"backend": "reweighted", "penalty": "l1"},
    "reweighted, log-sum": {"backend": "reweighted"},
    "reweighted, lp": {"backend": "reweighted", "penalty": "lp"},
    "reweighted, mcp": {"backend": "reweighted", "penalty": "mcp"},
}


def spot(shape: tuple[int, ...], centre: Array) -> Array:
    profiles = [np.exp(-0.5 * ((np.arange(n) - c) / s) ** 2) for n, c, s in zip(shape, centre, SIGMA, strict=True)]
    return np.einsum("z,y,x->zyx", *(profile / profile.sum() for profile in profiles))


def draw(distances_nm: tuple[int, ...], pairs: int, photons: float, seed: int) -> Array:
    """A row of cells for each distance, with one pair in each cell."""
    rng = np.random.default_rng(seed)

    def cell(distance_nm: float) -> Array:
        centre, angle = (np.array(CELL) - 1) / 2 + rng.uniform(-0.5, 0.5, 3), rng.uniform(0, np.pi)
        half = np.array([0, np.sin(angle), np.cos(angle)]) * distance_nm / 2000 / VOXEL_UM[2]
        return photons * (spot(CELL, centre + half) + spot(CELL, centre - half))

    light = np.block([[cell(distance) for _ in range(pairs)] for distance in distances_nm]) + BACKGROUND
    return (rng.poisson(light) + rng.normal(0, READ_NOISE, light.shape)).astype(np.float32)


def separated(cell: Array) -> bool:
    picture = cell.sum(axis=0)
    peaks = np.argwhere((picture == ndimage.maximum_filter(picture, 3)) & (picture >= picture.max() / 3))
    if len(peaks) != 2:
        return False
    profile = ndimage.map_coordinates(picture, np.linspace(*peaks, 41).T, order=1)
    return bool(profile.min() <= 0.8 * min(profile[0], profile[-1]))


def shares_separated(image: Array) -> Array:
    rows = np.split(image, image.shape[1] // CELL[1], axis=1)
    return np.array([np.mean([separated(c) for c in np.split(row, row.shape[2] // CELL[2], axis=2)]) for row in rows])


def run(tiny: bool = False, photons: float = 3000, seed: int = 0) -> dict[str, dict[int, float]]:
    """For each method and distance, the share of pairs that came out as two."""
    distances = (0, 150, 175) if tiny else DISTANCES_NM
    methods = {name: METHODS[name] for name in ("3mg, hyperbolic", "reweighted, log-sum")} if tiny else METHODS
    observed = draw(distances, 4 if tiny else 12, photons, seed)
    kernels = spot((13, 15, 15), np.array([6, 7, 7]))[None].astype(np.float32)
    shares = {}
    for name, options in methods.items():
        image = deconvolve(observed, kernels, voxel_um=VOXEL_UM, offset=0, gain=1, read_noise=READ_NOISE, **options)
        shares[name] = dict(zip(distances, shares_separated(image).tolist(), strict=True))
    return shares


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--tiny", action="store_true")
    parser.add_argument("--photons", type=float, default=3000, help="of each point")
    parser.add_argument("--seed", type=int, default=0)
    shares = run(**vars(parser.parse_args()))
    print(f"{'pairs separated at':22}", *(f"{distance:4} nm" for distance in next(iter(shares.values()))))
    for name, row in shares.items():
        print(f"{name:22}", *(f"{share:7.0%}" for share in row.values()))


if __name__ == "__main__":
    main()
