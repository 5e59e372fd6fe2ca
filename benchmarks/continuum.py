"""What later solves of one Continuum cost on a protein, beside making it and solving once."""

import numpy as np
from MDAnalysisTests.datafiles import PQR

import maggs
from benchmarks.measure import Report, say, seconds

SALT = {1: 0.15, -1: 0.15}
ELECTROLYTES = {
    "no salt": None,
    "linear salt": maggs.Electrolyte(SALT, linear=True),
    "nonlinear salt": maggs.Electrolyte(SALT),
}
ROUNDS = 5


def _one_round(electrolyte: maggs.Electrolyte | None, rng: np.random.Generator) -> list[float]:
    """The times of the first solve, with its set-up, and then of each kind of later one."""
    atoms = maggs.read_pqr(PQR)
    own = atoms.get_initial_charges()
    site = rng.choice(np.flatnonzero(atoms.arrays["atomtypes"] == "OE1"))
    proton = np.where(np.arange(len(atoms)) == site, 1.0, 0.0)
    polarised = (own + proton) * rng.normal(1, 0.01, len(atoms))
    medium = None

    def first() -> None:
        nonlocal medium
        medium = maggs.Continuum(atoms, maggs.Cavity(surface="molecular"), electrolyte)
        medium.solve()

    times = [seconds(first)]
    for charges in (own + proton, polarised, proton):
        times.append(seconds(lambda charges=charges: medium.solve(charges)))
    return times


def run(report: Report) -> None:
    rng = np.random.default_rng(0)
    for name, electrolyte in ELECTROLYTES.items():
        _one_round(electrolyte, rng)  # which loads the kernels
        times = np.array([_one_round(electrolyte, rng) for _ in range(ROUNDS)])
        one_more, all_changed, unrelated = np.median(times[:, 1:] / times[:, :1], axis=0)
        say(
            f"{name}: the first solve takes {np.median(times[:, 0]):.2f} s; of that, a later one takes {one_more:.2f} "
            f"with one more proton, {all_changed:.2f} with all charges changed by 1%, {unrelated:.2f} for a lone charge"
        )
