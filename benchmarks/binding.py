"""Three binding energies of APBS's examples, as both programs are refined. It takes about an hour and 12 GB."""

import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from ase import Atoms, units
from scipy.spatial import KDTree

import maggs

EXAMPLES = Path(os.environ.get("APBS_EXAMPLES", "/usr/share/apbs/examples"))  # where Debian's package has them
KJ_PER_MOL = units.kJ / units.mol


class Case(NamedTuple):
    script: str
    partners: tuple[str, str]
    solvent: float
    probe: float
    salt: maggs.Electrolyte | None
    nodes: tuple[int, ...]  # a side of APBS's grids; the first is the example's own
    spacings: tuple[float, ...]
    has_coulomb: bool = True
    edits: tuple[tuple[str, str], ...] = ()  # of the script
    within: float = np.inf  # Å from the first partner, beyond which the second is cut away


CASES = [
    Case(
        "FKBP/1d7h-dmso-mol.in",
        ("dmso-min.pqr", "1d7h-min.pqr"),
        78.0,
        0.0,
        maggs.Electrolyte({1: 0.01, -1: 0.01}, 300, linear=True),
        (65, 129),
        (0.5, 0.35, 0.25),
        has_coulomb=False,
    ),
    Case("hca-bind/apbs-mol.in", ("acet.pqr", "hca.pqr"), 78.54, 0.0, None, (65, 129, 193, 257), (0.5, 0.35, 0.25)),
    Case(
        "hca-bind/apbs-mol.in",
        ("acet.pqr", "hca.pqr"),
        78.54,
        0.0,
        None,
        (129, 193, 257, 385),
        (0.5, 0.25, 0.125),
        # The example's finest box cuts through the protein. A piece round the site fits into one whole.
        edits=(("fglen 14.4 14.4 14.4", "fglen 28 28 28"), ("cent mol 1", "cent mol 3")),
        within=6.0,
    ),
    Case(
        "actin-dimer/apbs-mol-auto.in",
        ("mol1.pqr", "mol2.pqr"),
        78.4,
        1.4,
        maggs.Electrolyte({1: 0.05, -1: 0.05}),
        (161, 225, 289),
        (0.5, 0.35),
    ),
]


def partners(case: Case) -> tuple[Atoms, Atoms]:
    first, second = (maggs.read_pqr((EXAMPLES / case.script).with_name(name)) for name in case.partners)
    return first, second[KDTree(first.positions).query(second.positions)[0] < case.within]


def write_pqr(path: Path, atoms: Atoms) -> None:
    rows = np.column_stack([atoms.positions, atoms.get_initial_charges(), atoms.arrays["radii"]])
    np.savetxt(path, rows, "ATOM 1 X RES 1" + " %.4f" * 5)


def apbs_energy(case: Case, nodes: int) -> float:
    """The example's own script, with more nodes in the same boxes."""
    script, finer = EXAMPLES / case.script, (case.nodes[0] - 1) / (nodes - 1)
    text = re.sub(r"dime .*", f"dime {nodes} {nodes} {nodes}", script.read_text())
    text = re.sub(r"(?m)^ *grid +([\d.]+).*", lambda found: "grid" + f" {float(found[1]) * finer}" * 3, text)
    for old, new in case.edits:
        text = text.replace(old, new)
    with tempfile.TemporaryDirectory() as folder:
        for structure in script.parent.glob("*.pqr"):
            shutil.copy(structure, folder)
        if case.within < np.inf:
            first, second = partners(case)
            write_pqr(Path(folder, case.partners[1]), second)
            write_pqr(Path(folder, "complex.pqr"), first + second)
        Path(folder, "refined.in").write_text(text)
        output = subprocess.run(["apbs", "refined.in"], cwd=folder, capture_output=True, text=True, check=True).stdout
    return float(re.findall(r"Global net ELEC energy = (\S+)", output)[-1])


def our_energy(case: Case, spacing: float) -> float:
    first, second = partners(case)
    cavity = maggs.Cavity(None, 2.0, case.solvent, "molecular", case.probe)
    energy = maggs.binding_energy(first + second, range(len(first)), cavity, case.salt, spacing)
    if not case.has_coulomb:
        coulomb = maggs.MaggsCalculator(permittivity=2.0).get_potential_energy
        energy -= coulomb(first + second) - coulomb(first) - coulomb(second)
    return energy / KJ_PER_MOL


if __name__ == "__main__":
    if not (shutil.which("apbs") and EXAMPLES.is_dir()):
        raise SystemExit("this needs the program apbs, and the folder of its examples in APBS_EXAMPLES")
    for case in CASES:
        print(case.script, f"within {case.within:g} Å of the first partner" if case.edits else "whole", "(kJ/mol)")
        for spacing in case.spacings:
            print(f"  maggs at {spacing} Å: {our_energy(case, spacing):.2f}", flush=True)
        for nodes in case.nodes:
            print(f"  APBS on {nodes}³ nodes: {apbs_energy(case, nodes):.2f}", flush=True)
