"""The memory that the atoms take in a medium, beside the lattice's."""

from maggs.media.medium import Medium, Structure

# Measured at the peak of a solve, for a protein in salt. They hold the splines and the lists of neighbouring spheres.
_BYTES_PER_ATOM = 1000
_BYTES_PER_ATOM_FOR_AREA = 1000


def atoms_memory(medium: Medium, structure: Structure) -> int:
    """In bytes."""
    needs_area = medium.cavity is not None and medium.cavity.surface_tension != 0
    return len(structure.positions) * (_BYTES_PER_ATOM + _BYTES_PER_ATOM_FOR_AREA * needs_area)
