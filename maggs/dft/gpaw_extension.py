"""Adds the solvent to GPAW's electrostatic potential, energy and forces.

GPAW's own solver still gives the potential in a vacuum, and the reaction potential is added to that. A slab also gets
what turns GPAW's boundaries into open ones; see `slab_boundaries.py`.

GPAW works in hartree and bohr, and counts electrons as positive.
"""

from collections.abc import Callable

import numpy as np
from ase import Atoms, units
from gpaw.core import PWArray, PWDesc, UGArray, UGDesc
from gpaw.extensions import Extension
from gpaw.new.builder import DFTComponentsBuilder
from gpaw.new.ibzwfs import IBZWaveFunctions
from gpaw.new.poisson import PoissonSolver
from gpaw.utilities.timing import NullTimer

from maggs._types import Array
from maggs.dft.slab_boundaries import SlabBoundaries
from maggs.dft.solvent import DensitySolvent
from maggs.dft.voxels import CoarsePoints
from maggs.media import Response


class SolventExtension(Extension, PoissonSolver):
    """One calculation's solvent. It is GPAW's Poisson solver too."""

    name = "maggs"

    def __init__(
        self, solvent: DensitySolvent, builder: DFTComponentsBuilder, on_solve: Callable[["SolventExtension"], None]
    ) -> None:
        self._solvent = solvent
        self._on_solve = on_solve
        self._atoms = Atoms(builder.atoms.numbers, cell=builder.atoms.cell, pbc=builder.atoms.pbc)
        _check_calculation(solvent, builder)
        self._grid: UGDesc = builder.fine_grid
        self.pw = builder.electrostatic_potential_desc  # GPAW reads this name.
        self._has_plane_waves = isinstance(self.pw, PWDesc)
        vacuum_solver = builder.create_poisson_solver([])
        self._vacuum_solver = vacuum_solver.poisson_solver if self._has_plane_waves else vacuum_solver

        # Between grounded faces, GPAW leaves out the nodes that lie on them.
        first_indices = self._grid.zerobc_c.astype(int)
        shape = tuple(self._grid.size_c - first_indices)
        steps = self._grid.cell_cv / self._grid.size_c[:, None]
        self._points = CoarsePoints(shape, steps * units.Bohr, first_indices @ steps * units.Bohr)
        self._slab = None
        if self._atoms.pbc.sum() == 2:
            axis = int(np.argmin(self._atoms.pbc))
            self._slab = SlabBoundaries(self._grid.cell_cv, axis, shape[axis], bool(first_indices[axis]))

        self.response: Response | None = None
        self.fermi_level: float | None = None  # eV, of a converged slab
        self._missing_energy = 0.0
        self.move_atoms(builder.relpos_ac)

    def __str__(self) -> str:
        return f"{self._vacuum_solver}\nsolvent: maggs, at a spacing of {self._solvent.medium.spacing} Ang\n"

    def move_atoms(self, relpos_ac: Array) -> None:
        self._atoms.set_scaled_positions(relpos_ac)
        self._solvent.move_to(self._atoms, self._points.points)
        self.fermi_level = None

    def create_poisson_solver(self, *args: object, **kwargs: object) -> "SolventExtension":
        return self

    def solve(self, potential: UGArray | PWArray, density: UGArray | PWArray) -> float:
        """Write the whole `potential` of this `density` of electrons and nuclei, and return half their product."""
        self._on_solve(self)
        self._solve_in_vacuum(potential, density)
        on_grid = density.ifft(grid=self._grid) if self._has_plane_waves else density
        electrons = on_grid.gather(broadcast=True).data * self._grid.dv  # at each node

        self.response = self._solvent.solve(self._points.gather(-electrons))
        added = self._points.read(-self.response.potentials / units.Hartree)  # an electron's energy at each node
        # The solvent's energy is ½ Σ added × electrons, which GPAW counts itself, plus this rest. It comes from
        # nonlinear ions and a nonpolar term.
        self._missing_energy = self.response.energy / units.Hartree - 0.5 * float(np.vdot(added, electrons))
        if self._slab is not None:
            added += self._slab.correction(electrons)

        addition = self._grid.empty()
        addition.scatter_from(added if self._grid.comm.rank == 0 else None)
        potential.data += addition.fft(pw=self.pw).data if self._has_plane_waves else addition.data
        return 0.5 * float(potential.integrate(density))

    def _solve_in_vacuum(self, potential: UGArray | PWArray, density: UGArray | PWArray) -> None:
        if self._slab is not None and not self._has_plane_waves:
            # Grounded faces can balance a charged slab, but GPAW's usual call would refuse one.
            self._vacuum_solver.solver.solve_neutral(potential.data, density.data, timer=NullTimer())
        else:
            self._vacuum_solver.solve(potential, density)

    def update_potential(self, *args: object) -> float:
        """GPAW adds what this returns to the energy."""
        return self._missing_energy

    def force_contribution(self, *args: object) -> Array:
        """That of the moving cavity, (atoms, 3). GPAW finds the force on the charges from the potential."""
        if self.response is None:
            raise ValueError(
                "forces need the solvent's response, which a .gpw file lacks; get them before you write it"
            )
        return -self.response.atom_gradients * units.Bohr / units.Hartree

    def stress_contribution(self) -> Array:
        raise NotImplementedError("GPAWSolvent gives energies and forces, and no stress; keep the cell fixed")

    def post_scf_convergence(self, ibzwfs: IBZWaveFunctions, *others: object) -> bool:
        """The other arguments differ between GPAW's versions."""
        if self.response is None:  # a band structure, from the density in a file
            return True
        self._solvent.require_density_inside()
        if self._atoms.pbc.any() and len(ibzwfs.fermi_levels) == 1:
            self.fermi_level = float(ibzwfs.fermi_levels[0] * units.Hartree)
        return True


def _check_calculation(solvent: DensitySolvent, builder: DFTComponentsBuilder) -> None:
    solvent.refuse_unbalanced(builder.atoms.pbc, builder.params.charge)
    if builder.params.poissonsolver.params:
        raise ValueError(
            f"GPAWSolvent sets the boundaries itself, and needs no dipole layer; leave out poissonsolver, got "
            f"{builder.params.poissonsolver.params}"
        )
    others = [other.name for other in builder.params.extensions if other.name in ("solvation", "sjm", "jellium")]
    if others:
        raise ValueError(f"GPAWSolvent must be the only solvent and counter-charge, got the extension {others[0]} too")
    if builder.xp is not np:
        raise ValueError("GPAWSolvent runs on the CPU, got a calculation on a GPU")
    if not solvent.is_uniform and len(builder.ibz.symmetries) > 1:
        raise ValueError("a fixed map may break the atoms' symmetry, so give GPAW symmetry={'point_group': False}")
