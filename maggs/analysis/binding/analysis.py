"""`BindingEnergy`: MM/PBSA from the trajectory of a complex."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace

import numpy as np
import scipy  # loads scipy.spatial on first use
from MDAnalysis import AtomGroup
from numpy.typing import ArrayLike
from tqdm.auto import tqdm

from maggs._blocking import blocked_error
from maggs._checks import one_of, tell_user, warn_user
from maggs._files import FilePath
from maggs._types import Array
from maggs._units import KCAL_PER_MOL
from maggs.analysis import inputs
from maggs.analysis.base import FrameAnalysis, PartResult, PartRunner
from maggs.analysis.binding.journal import FrameRecord, Journal, fingerprint
from maggs.analysis.binding.lennard_jones import ParameterFiles, read_lennard_jones
from maggs.analysis.binding.membrane import MembranePlace
from maggs.analysis.binding.radii import named_radii
from maggs.analysis.binding.settings import map_values_round, solvent_settings
from maggs.analysis.binding.terms import TERMS, pair_terms, solvent_terms
from maggs.analysis.conversion import plain_atoms
from maggs.analysis.fitting import FrameFit
from maggs.analysis.reading import Reading
from maggs.analysis.whole import whole_solute
from maggs.media import (
    Cavity,
    DielectricSlab,
    Electrolyte,
    bulk_permittivity,
    can_be_composite,
    missed_channel,
    radii_of_atoms,
    read_atoms,
    read_medium,
)
from maggs.solvation import REFERENCES, SAME_ATOM, check_cavity, refuse_counts, solvate

SURFACE_TENSION = 0.00542 * KCAL_PER_MOL  # eV/Å². Sitkoff, Sharp and Honig, J. Phys. Chem. 98, 1978.
_LONGEST_BOND = 15.0  # Å. The elastic network of a coarse-grained protein has bonds of 10.


class BindingEnergy(FrameAnalysis):
    """The energy of binding in each frame, by MM/PBSA: that of the complex, less those of the two partners alone.

    The partners keep the shapes that they have in the complex. There is no term for entropy.

    Args:
        receptor, ligand: two fixed selections of one universe, with no bond between them.
        cavity: the default has the molecular surface, a permittivity of 1 inside, and a surface tension of
            5.42 cal/(mol Å²). Its `solvent` may be a membrane.
        electrolyte: a reservoir of mobile ions.
        spacing: of the lattice, in Å.
        radii: "mbondi2", "parse", or "rmin" for half the distance of each atom's Lennard-Jones well. The default is
            the topology's own radii, and without those mbondi2. The cavity's `radii` go before either.
        parameters: the files with the Lennard-Jones parameters, if the topology is not one: CHARMM's parameter files
            for a PSF, or the .top for a TPR.
        focus: whether the lattice has the full `spacing` only round the smaller partner, where the solvent allows it.
        reference: where the free ligand is in a membrane: in bulk "water", or in its bound "pose".
        membrane_atoms: lipids, whose mean height is the membrane's middle in each frame.
        pore_atoms: some of the partners' atoms, whose centre is that of the membrane's pore in each frame.
        charges: one for each atom of the universe, in place of the files'.
        checkpoint: a file that gains each frame as it is done. Frames that it holds already are not done again.

    Results, in eV:
        terms: "coulomb", "van_der_waals", "polar" and "nonpolar", each (frames,). Without Lennard-Jones parameters,
            there is a warning and no "van_der_waals".
        means, errors: of each term, and if all four are there, of their "total". The errors allow for correlation.
        are_errors_sure: False if there were too few frames for that, so that the errors are likely too small.
        residue_terms: each term's mean by residue, (residues,), for the universe's residues `resindices`.
        in_ligand: a mask of those. A residue that is in both partners comes twice.
        reference: as above.
    """

    _most_frames_in_part = 4

    def __init__(
        self,
        receptor: AtomGroup,
        ligand: AtomGroup,
        cavity: Cavity | None = None,
        electrolyte: Electrolyte | None = None,
        spacing: float | None = None,
        *,
        radii: str | None = None,
        parameters: ParameterFiles = None,
        focus: bool = True,
        reference: str = "water",
        membrane_atoms: AtomGroup | None = None,
        pore_atoms: AtomGroup | None = None,
        charges: ArrayLike | None = None,
        checkpoint: FilePath | None = None,
        verbose: bool = False,
    ) -> None:
        self._group, self._is_ligand = _complex_of(receptor, ligand)
        super().__init__(self._group.universe, verbose)
        self._bonds = inputs.local_bonds(self._group)
        self._check_bonds()
        if cavity is None:
            cavity = Cavity(solute=1.0, surface="molecular", surface_tension=SURFACE_TENSION)
        check_cavity(cavity)
        refuse_counts(electrolyte)
        medium = read_medium(cavity, electrolyte, spacing)
        self._electrolyte, self._spacing, self._checkpoint = electrolyte, medium.spacing, checkpoint
        self._reference = one_of("reference", reference, REFERENCES)
        if reference == "water":
            bulk_permittivity(medium)  # only for its error
        self._membrane = MembranePlace(cavity.solvent, self._group, membrane_atoms, pore_atoms)

        self._charges = inputs.given_charges(self._group, charges)
        reading = Reading(self._universe)
        frame = reading.current()
        self._atoms = plain_atoms(self._group, reading, frame, inputs.frame_charges(frame, self._charges))
        self._lennard_jones = read_lennard_jones(self._group, parameters)
        self._cavity = replace(cavity, radii=self._choose_radii(cavity, radii))
        if self._lennard_jones is None:
            warn_user(
                "the topology has no Lennard-Jones parameters, so van_der_waals and the total are left out; give the "
                "force field's files as parameters= (in the command, --parameters)"
            )
        self._terms = [name for name in TERMS if name != "van_der_waals" or self._lennard_jones is not None]

        if not isinstance(focus, bool | np.bool_):
            raise ValueError(f"focus must be True or False, got {focus!r:.60}")
        smaller = self._is_ligand if 2 * self._is_ligand.sum() <= len(self._group) else ~self._is_ligand
        self._focus = smaller if focus and can_be_composite(medium, read_atoms(self._atoms).cell) else None
        # Each row is one residue of one partner: whether that is the ligand, and its index in the universe.
        labels = np.column_stack([self._is_ligand, self._group.resindices])
        self._residues, self._residue_of_atom = np.unique(labels, axis=0, return_inverse=True)

    # Setting up

    def _check_bonds(self) -> None:
        first, second = self._is_ligand[self._bonds].T
        if (first != second).any():
            i, j = self._group.ix[self._bonds[first != second][0]]
            raise ValueError(
                f"receptor and ligand must not be bonded to each other, got a bond between the atoms of index {i} and "
                f"{j}; select whole molecules"
            )
        all_bonds = inputs.local_bonds(self._universe.atoms)
        is_cut = np.isin(all_bonds, self._group.ix).sum(axis=1) == 1
        if is_cut.any():
            i, j = all_bonds[is_cut][0]
            warn_user(
                f"the partners are not whole molecules: {is_cut.sum()} of their bonds lead to atoms that are left "
                f"out, such as that between the indices {i} and {j}; see MDAnalysis's 'byres' and 'same fragment as'"
            )

    def _choose_radii(self, cavity: Cavity, name: str | None) -> Array:
        """Return (atoms,), in Å."""
        numbers, radii = self._atoms.numbers, self._atoms.arrays.get("radii")
        has_own_for_all = isinstance(cavity.radii, np.ndarray)
        if has_own_for_all and name is not None:
            raise ValueError(f"give radii={name!r} or a cavity with radii for all atoms, got both")
        if radii is None and name is None and not has_own_for_all:
            tell_user(
                "the topology has no radii, so the atoms get those of mbondi2; see radii (in the command, --radii)"
            )
            name = "mbondi2"
        if name is not None:
            radii = named_radii(name, numbers, self._bonds, self._lennard_jones)
            unknown = (radii == 0) & (numbers == 0) & ~inputs.sizeless_sites(self._group, numbers)
            covers_unknown = isinstance(cavity.radii, Mapping) and "X" in cavity.radii  # ASE's symbol for no element
            if unknown.any() and name != "rmin" and not covers_unknown:
                raise ValueError(
                    f"radii={name!r} needs each atom's element, got none for the atom of index "
                    f"{self._group.ix[unknown][0]}; use radii='rmin', or give the cavity radii"
                )
        return radii_of_atoms("radii", cavity.radii, numbers, radii)

    def _settings(self) -> dict[str, str]:
        """All that a frame's energies depend on, beside its coordinates and charges."""
        tables = self._lennard_jones
        # A checksum has single precision, which the largest coefficients might overflow.
        logarithms = np.log1p(np.abs([] if tables is None else [tables.repulsion, tables.dispersion]))
        arrays = {
            "receptor": [self._group.ix[~self._is_ligand]],
            "ligand": [self._group.ix[self._is_ligand]],
            "split into residues": [self._residue_of_atom],
            "set of radii": [self._cavity.radii],
            "Lennard-Jones table": None if tables is None else [tables.types, *logarithms],
            "membrane_atoms": None if self._membrane.lipids is None else [self._membrane.lipids],
            "pore_atoms": None if self._membrane.lining is None else [self._membrane.lining],
        }
        settings = {name: f"checksum {fingerprint(*some)}" if some else "none" for name, some in arrays.items()}
        settings |= {"spacing": str(self._spacing), "focus": str(self._focus is not None), "reference": self._reference}
        return settings | solvent_settings(self._cavity, self._electrolyte)

    # One frame

    def _warn_of_cell(self) -> bool:
        """The box only serves to make the complex whole."""
        return False

    def _begin(self) -> None:
        """Look at the first frame's membrane."""
        cavity = self._take_frame()
        membrane, positions = cavity.solvent, self._atoms.positions
        if not isinstance(membrane, DielectricSlab):
            return
        radii = np.asarray(cavity.radii)
        if (np.abs(positions[:, membrane.axis] - membrane.center) > membrane.thickness / 2 + radii).all():
            warn_user(
                f"the membrane, whose middle is at {membrane.center:.1f} Å, does not touch the complex; move it, or "
                "let it follow the lipids with membrane_atoms (in the command, --membrane-on)"
            )
        missed = missed_channel(membrane, positions, radii, cavity.probe)
        if missed is not None:
            fault, (x, y) = missed
            warn_user(f"{fault} at ({x:z.1f}, {y:z.1f}) Å; see pore_atoms (in the command, --pore and --pore-on)")

    def _single_frame(self) -> None:
        cavity = self._take_frame()
        positions, charges = self._atoms.positions, self._atoms.get_initial_charges()
        by_atom = pair_terms(positions, charges, self._is_ligand, cavity.solute, self._lennard_jones)
        whole = solvate(self._atoms, cavity, self._electrolyte, self._spacing, focus=self._focus)
        by_atom |= solvent_terms(whole, charges, self._is_ligand, self._reference)
        energies = [np.bincount(self._residue_of_atom, by_atom[name]) for name in self._terms]
        self._record(frames=self._frame.number, fingerprints=self._frame_fingerprint(), energies=energies)

    def _take_frame(self) -> Cavity:
        """Give the atoms the frame's charges and positions, made whole. Return the cavity in that frame's membrane."""
        frame, pbc = self._frame, self._periodic_axes() & self._frame.cell.any(axis=1)
        layer = self._membrane.layer_in(frame, pbc)
        positions = whole_solute(frame, self._group, self._bonds, pbc, FrameFit(layer, superpose=False))
        self._atoms.positions = positions
        self._atoms.set_initial_charges(inputs.frame_charges(frame, self._charges)[self._group.ix])

        longest = np.linalg.norm(np.subtract(*positions[self._bonds.T]), axis=1).max(initial=0.0)
        if longest > _LONGEST_BOND:
            raise ValueError(
                f"the molecules must be whole, got a bond of {longest:.0f} Å in frame {frame.number}; a wrapped "
                "trajectory needs its cell, and the topology must be that of these coordinates"
            )
        distances, _ = scipy.spatial.KDTree(positions[~self._is_ligand]).query(positions[self._is_ligand])
        if distances.min() < SAME_ATOM:
            raise ValueError(
                f"receptor and ligand must not overlap, got the atom of index "
                f"{self._group.ix[self._is_ligand][distances.argmin()]} only {distances.min():.2g} Å from the receptor "
                f"in frame {frame.number}"
            )
        return replace(self._cavity, solvent=self._membrane.with_pore(layer, positions))

    def _frame_fingerprint(self) -> int:
        frame, atoms = self._frame, self._group.ix
        parts = [frame.positions[atoms], frame.cell, inputs.frame_charges(frame, self._charges)[atoms]]
        if self._membrane.lipids is not None:
            parts.append(frame.positions[self._membrane.lipids])
        return fingerprint(*parts, *map_values_round(self._cavity, self._electrolyte, frame.positions[atoms]))

    # All frames

    def _gather(self, chosen: Array, run_parts: PartRunner, bar: tqdm) -> PartResult:
        """Take what the checkpoint has, and do the rest. Of a frame, only its time and its totals stay in memory."""
        journal = None if self._checkpoint is None else Journal(self._checkpoint, self._settings())
        counts = dict(zip(*(column.tolist() for column in np.unique(chosen, return_counts=True)), strict=True))
        by_residue = np.zeros((len(self._terms), len(self._residues)))
        done: dict[int, tuple[float, ...]] = {}

        def take(record: FrameRecord) -> None:
            by_residue[:] += counts[record.frame] * record.energies
            done[record.frame] = (record.time, *record.energies.sum(axis=1))

        for record in journal.records() if journal else ():
            if record.frame in counts and record.frame not in done:
                self._require_same_frame(record)
                take(record)
        bar.update(len(done))
        left = np.array([frame for frame in counts if frame not in done], int)
        with closing(run_parts(left)) as results:
            for _, series in results:
                columns = (series[name] for name in ("frames", "times", "fingerprints", "energies"))
                for frame, time, checksum, energies in zip(*columns, strict=True):
                    record = FrameRecord(int(frame), float(time), int(checksum), energies)
                    if journal is not None:
                        journal.add(record)
                    take(record)
                bar.update(len(done) - bar.n)
        times, *terms = np.transpose([done[frame] for frame in chosen.tolist()])
        return PartResult({"by_residue": by_residue}, {"times": times, "terms": np.transpose(terms)})

    def _require_same_frame(self, record: FrameRecord) -> None:
        self._read(record.frame)
        if record.fingerprint != self._frame_fingerprint():
            raise ValueError(
                f"{self._checkpoint} was saved from another run: frame {record.frame} has other coordinates or charges "
                "now; use the same files, or another checkpoint"
            )

    def _conclude(self) -> None:
        results = self.results
        results.terms = dict(zip(self._terms, results.terms.T, strict=True))
        series = results.terms | ({} if self._lennard_jones is None else {"total": sum(results.terms.values())})
        values = np.transpose(list(series.values()))
        errors, is_found = blocked_error((values - values.mean(axis=0)) / len(values))
        results.means = dict(zip(series, values.mean(axis=0).tolist(), strict=True))
        results.errors = dict(zip(series, errors.tolist(), strict=True))
        results.are_errors_sure = bool(is_found.all())
        results.residue_terms = dict(zip(self._terms, self._sums["by_residue"] / len(values), strict=True))
        results.in_ligand, results.resindices = self._residues[:, 0] > 0, self._residues[:, 1]
        results.reference = self._reference


def _complex_of(receptor: AtomGroup, ligand: AtomGroup) -> tuple[AtomGroup, Array]:
    """Check the two partners. Return their atoms in the universe's order, and a mask of the ligand's."""
    for name, given in {"receptor": receptor, "ligand": ligand}.items():
        if inputs.is_updating(given):
            raise ValueError(f"{name} must be the same atoms in every frame, got an updating selection")
    receptor = inputs.atom_group("receptor", receptor)
    ligand = inputs.atom_group("ligand", ligand, receptor.universe)
    shared = receptor & ligand
    if len(shared):
        raise ValueError(
            f"receptor and ligand must not overlap, got {len(shared)} atoms that they share, such as that of index "
            f"{shared.ix[0]}"
        )
    group = receptor | ligand
    return group, np.isin(group.ix, ligand.ix)
