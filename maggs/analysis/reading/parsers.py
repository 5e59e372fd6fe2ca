"""MDAnalysis's own parsers, taught the forms of a file that they refuse or misread. `load_universe` uses these."""

import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from ase.cell import Cell
from ase.data import chemical_symbols
from MDAnalysis.coordinates.LAMMPS import DATAReader
from MDAnalysis.core.topology import Topology
from MDAnalysis.core.topologyattrs import Elements
from MDAnalysis.topology.ITPParser import ITPParser
from MDAnalysis.topology.LAMMPSParser import DATAParser

from maggs._types import Array
from maggs.io import atomic_numbers_by_type, read_general_box, topology_rows

# How many atoms a row of these sections names. The type of function follows them, and is 1 if it is left out.
_ATOMS_IN_A_ROW = {"bonds": 2, "constraints": 2, "angles": 3, "dihedrals": 4}


class GromacsParser(ITPParser):
    """Reads a topology after `maggs.io` has preprocessed it, and takes the elements from the atom types' table."""

    def parse(self, **options: object) -> Topology:
        rows = list(topology_rows(self.filename))
        with tempfile.TemporaryDirectory(prefix="maggs-") as folder:
            plain = Path(folder, "plain.itp")  # MDAnalysis's parser takes no stream.
            plain.write_text("\n".join(_plain_lines(rows)), errors="replace")
            with ITPParser(str(plain)) as parser:
                topology = parser.parse()

        if hasattr(topology, "elements"):  # MDAnalysis has guessed them from the names of the types.
            topology.del_TopologyAttr(topology.elements)
        by_type = atomic_numbers_by_type(rows)
        numbers = np.array([by_type.get(name, 0) for name in topology.types.values])
        numbers[numbers >= len(chemical_symbols)] = 0
        if numbers.any():
            topology.add_TopologyAttr(Elements(np.array(["", *chemical_symbols[1:]], object)[numbers]))
        return topology


def _plain_lines(rows: Iterable[tuple[str, list[str]]]) -> Iterator[str]:
    """The rows as text, with what GROMACS would assume written out."""
    molecule_names: dict[str, str] = {}  # by their lower case
    for section, words in rows:
        if section == "intermolecular_interactions":  # Its rows would pass for bonds of the last molecule.
            return
        if not words:
            yield f"[ {section} ]"
            continue
        if section == "moleculetype":
            molecule_names[words[0].lower()] = words[0]
        elif section == "molecules" and words[0] not in molecule_names.values():
            words = [molecule_names.get(words[0].lower(), words[0]), *words[1:]]
        elif len(words) == _ATOMS_IN_A_ROW.get(section):
            words = [*words, "1"]
        yield " ".join(words)


class GeneralBoxReader(DATAReader):
    """Reads a LAMMPS data file whose box is given by three vectors. The positions stay as the file has them."""

    def _read_first_frame(self) -> None:
        with _GeneralBoxParser(self.filename) as parser:
            self.ts = parser.read_DATA_timestep(self.n_atoms, self._Timestep, self._ts_kwargs, self.atom_style)
        self.ts.frame = 0


class _GeneralBoxParser(DATAParser):
    def _parse_box(self, header: dict[str, str]) -> Array:
        return Cell(read_general_box(Path(self.filename))).cellpar()
