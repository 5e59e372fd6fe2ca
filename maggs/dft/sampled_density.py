"""The solvation of an electron density that is known only on an even grid, as from a cube file."""

from typing import NamedTuple

import numpy as np
from ase import Atoms, units

from maggs._checks import tell_user
from maggs._types import Array
from maggs.dft.solvent import AS_IN_PCM, DensitySolvent
from maggs.dft.voxels import CoarsePoints
from maggs.media import Cavity, Electrolyte, Response

_SCREENING = 0.3  # of a 1s electron by the other, after Slater
_CORE_REACH = 6.0  # in units of 1/ζ, beyond which the model of a 1s shell is left out
_MOST_CUSP_ERROR = 0.5  # electrons at one nucleus. The model is right to a few per cent of that.
_MISCOUNT, _MISCOUNT_PER_ATOM = 0.02, 0.003  # electrons that the count may be off by
_MOST_MISCOUNT = 0.3  # so that an ion never passes for a neutral molecule


class SolvatedDensity(NamedTuple):
    """What `solvate_density` finds."""

    response: Response
    reaction_potential: Array  # on the density's grid, in V
    electrons: float  # that the grid holds, once the cusps are mended


def solvate_density(
    atoms: Atoms,
    density: Array,
    steps: Array,
    origin: Array,
    core_charges: Array,
    net_charge: float,
    cavity: Cavity,
    electrolyte: Electrolyte | None,
    spacing: float | None,
) -> SolvatedDensity:
    """The medium's response to a frozen `density` (electrons/Å³), on a grid with these `steps` (3, 3) and `origin`.

    `core_charges` (atoms,) are those of the nuclei, less any core electrons that the density lacks. The count of
    electrons must agree with them and with the `net_charge`.
    """
    solvent = DensitySolvent(cavity, electrolyte, spacing, AS_IN_PCM)
    solvent.refuse_unbalanced(atoms.pbc, net_charge)
    electrons = density * abs(np.linalg.det(steps))
    has_cusp = (core_charges == atoms.numbers) & (atoms.numbers > 2)
    surplus = np.zeros(len(atoms))
    for atom in np.flatnonzero(has_cusp):
        surplus[atom] = _surplus_at_cusp(atoms.numbers[atom], atoms.positions[atom] - origin, steps)
    count = float(electrons.sum() - surplus.sum())
    miscount = count - (core_charges.sum() - net_charge)
    _check_count(atoms, core_charges, net_charge, float(electrons.sum()), miscount, surplus)

    # What is still miscounted most likely lies at the heavy nuclei, where the density is steepest.
    surplus += miscount * core_charges**2 / (core_charges**2).sum()
    coarse = CoarsePoints(density.shape, steps, origin)
    solvent.move_to(atoms, np.vstack([atoms.positions, coarse.points]))
    response = solvent.solve(np.concatenate([core_charges + surplus, coarse.gather(-electrons)]))
    tell_user("the density is frozen, so this is not self-consistent: it lacks the solute's polarisation")
    return SolvatedDensity(response, coarse.read(response.potentials[len(atoms) :]), count)


def _surplus_at_cusp(number: int, place: Array, steps: Array) -> float:
    """How many electrons too many an even grid counts at a nucleus, which lies at `place` (Å) from its first node.

    The 1s shell has nearly the density 2 ζ³/π exp(−2ζr), so the grid errs as it does for that, which holds just 2.
    """
    zeta = (number - _SCREENING) / units.Bohr
    inverse = np.linalg.inv(steps)
    reach = np.ceil(_CORE_REACH / zeta * np.linalg.norm(inverse, axis=0)).astype(int) + 1
    nodes = np.indices(2 * reach + 1).reshape(3, -1).T - reach + np.round(place @ inverse)
    distances = np.linalg.norm(nodes @ steps - place, axis=1)
    return float(2 * zeta**3 / np.pi * np.exp(-2 * zeta * distances).sum() * abs(np.linalg.det(steps)) - 2)


def _check_count(
    atoms: Atoms, core_charges: Array, net_charge: float, on_grid: float, miscount: float, surplus: Array
) -> None:
    expected = core_charges.sum() - net_charge
    is_miscounted = abs(miscount) > min(_MISCOUNT + _MISCOUNT_PER_ATOM * len(atoms), _MOST_MISCOUNT)
    if not is_miscounted and np.abs(surplus).max() <= _MOST_CUSP_ERROR:
        return
    if abs(on_grid - expected) < _MISCOUNT:  # Its writer has mended the count, in a way that is not known.
        raise ValueError(
            f"the grid must resolve each nucleus, got one too coarse for atom {np.abs(surplus).argmax()}; write the "
            "density on a grid of half the spacing, or write the valence density and give --valence"
        )
    if abs(on_grid * units.Bohr**3 - expected) < 0.1 * expected:
        raise ValueError(
            "the density must be in electrons/bohr³, got values that fit electrons/Å³; multiply by 0.14818"
        )
    raise ValueError(
        f"the density must hold {expected:g} electrons, for nuclei of charge {core_charges.sum():g} and a net charge "
        f"of {net_charge:g}, got {on_grid:.3f} on its grid. For an ion give --charge, and for a valence density give "
        "each element's electrons, as in --valence O 6. Otherwise write it with a wider margin and a finer grid: all "
        "electrons need about 0.08 Å"
    )
