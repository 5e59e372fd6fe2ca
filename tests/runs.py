"""Reads small runs, and writes a pair of ions as LAMMPS would."""

from pathlib import Path

import MDAnalysis
import numpy as np
import pytest

from maggs.analysis import PotentialMap, load_universe
from maggs.analysis.reading import Reading

OPENERS = [load_universe, MDAnalysis.Universe]


def frame_of(universe, number=0):
    reading = Reading(universe)
    reading.read(number)
    return reading.current()


def quick_run(universe, **options):
    return PotentialMap(universe.atoms, 4, 3, **options).run()


SIZES = {
    "real": (1, 1),
    "nano": (10, 1),
    "si": (1e10, 1 / 1.602176634e-19),
    "cgs": (1e8, 1 / 4.80320471e-10),
    "electron": (0.529177, 1),
}
PLACES, CHARGES, TILTED = (
    np.array([(1.0, 2, 3), (6, 4, 9)]),
    [0.7, -0.7],
    np.array([(20.0, 0, 0), (-3, 21, 0), (2, 4, 22)]),
)
STYLES = {
    "full": "{n} 1 {n} {q} {r}",
    "charge": "{n} {n} {q} {r} 0 0 0",
    "dipole": "{n} {n} {q} {r} 1 0 0",
    "sphere": "{n} {n} 1 0.9 {r}",
}


def data_file(style="full", unit="real", comment=True):
    length, charge = SIZES[unit]
    rows = [
        STYLES[style].format(n=n, q=CHARGES[n - 1] / charge, r=" ".join(map(str, PLACES[n - 1] / length)))
        for n in (2, 1)
    ]
    box = "".join(f"0 {20 / length} {a}lo {a}hi\n" for a in "xyz")
    title = f"LAMMPS data file via write_data, timestep = 0, units = {unit}" if comment else "title"
    Path("a.data").write_text(
        f"{title}\n\n2 atoms\n2 atom types\n\n{box}\nAtoms{f' # {style}' * comment}\n\n" + "\n".join(rows) + "\n"
    )
    return "a.data"


def dump_frame(columns="x y z", unit="real", step=0, head="", boundary="pp pp pp", charges=CHARGES):
    (length, charge), corner = SIZES[unit], np.array([-10, -7, 5])
    places = PLACES @ np.linalg.inv(TILTED) if "s" in columns else (PLACES + corner) / length
    bounds = np.array([(-13, 12, -3), (-7, 18, 2), (5, 27, 4)]) / length
    rows = [
        f"{n + 1} {n + 1} {charges[n] / charge} {' '.join(map(str, places[n]))}\n"
        for n in reversed(range(len(charges)))
    ]
    return (
        f"{head}ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{len(rows)}\nITEM: BOX BOUNDS xy xz yz {boundary}\n"
        + "".join(f"{low} {high} {tilt}\n" for low, high, tilt in bounds)
        + f"ITEM: ATOMS id type q {columns}\n{''.join(rows)}"
    )


def assert_is_the_pair(frame, cell):
    places = frame.positions - (0 if frame.corner is None else frame.corner)
    assert places == pytest.approx(PLACES, abs=1e-4) and frame.charges == pytest.approx(CHARGES, rel=1e-5)
    assert frame.cell == pytest.approx(cell, abs=1e-4)
