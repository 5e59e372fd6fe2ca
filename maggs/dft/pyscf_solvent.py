"""`use_in_pyscf`: the entry to the solvent for PySCF, which imports that program only when it is called."""

from typing import TYPE_CHECKING

from maggs.dft.hosts import require_host
from maggs.dft.solvent import AS_IN_PCM, DensitySolvent
from maggs.media import Electrolyte, Permittivity

if TYPE_CHECKING:
    from pyscf.scf.hf import SCF


def use_in_pyscf(
    mean_field: "SCF", permittivity: Permittivity, electrolyte: Electrolyte | None = None, spacing: float | None = None
) -> "SCF":
    """Return a copy of a Hartree–Fock or Kohn–Sham object, whose molecule lies in a solvent.

    Its energy, gradients and scanners include the solvent. Methods that would leave it out are refused.

    Args:
        mean_field: restricted, unrestricted or restricted open-shell, with or without density fitting.
        permittivity: a `Cavity`, a fixed map, or the number of a solvent round spheres of 1.2 times the atoms' van
            der Waals radii. Maps are in Å, in the molecule's coordinates.
        electrolyte: mobile ions.
        spacing: of the lattice, in Å. The default is 0.275.

    After a run, the result's `solvent_response` is the medium's `Response` to the final density.
    """
    require_host("pyscf")
    from maggs.dft.pyscf_mean_field import solvated

    return solvated(mean_field, DensitySolvent(permittivity, electrolyte, spacing, AS_IN_PCM))
