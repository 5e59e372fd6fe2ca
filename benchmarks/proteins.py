"""How the solvation energies of proteins depend on the surface and the spacing. It takes some minutes and 10 GB."""

from MDAnalysisTests.datafiles import PQR

import maggs
from benchmarks.binding import EXAMPLES, KJ_PER_MOL

PROTEINS = {
    "adenylate kinase": PQR,
    "fasciculin 2": EXAMPLES / "misc/fas2.pqr",
    "carbonic anhydrase": EXAMPLES / "hca-bind/hca.pqr",
    "protein kinase A": EXAMPLES / "pka-lig/bx6_7_apo_apbs.pqr",
    "actin": EXAMPLES / "actin-dimer/mol1.pqr",
    "acetylcholinesterase": EXAMPLES / "misc/mache.pqr",
}

if __name__ == "__main__":
    print("molecular, molecular at 0.25 Å, smooth; in kJ/mol")
    for name, path in PROTEINS.items():
        atoms = maggs.read_pqr(path)
        energies = [
            maggs.solvation_energy(atoms, maggs.Cavity(surface=surface), spacing=spacing) / KJ_PER_MOL
            for surface, spacing in (("molecular", None), ("molecular", 0.25), ("smooth", None))
        ]
        print(f"{name}, {len(atoms)} atoms:", *(f"{energy:.0f}" for energy in energies), flush=True)
