"""The pKa values of lysozyme, from one solve for each acidic or basic site and a sum over protonation states.

The structure, 2LZT with PARSE's charges and radii, comes with APBS's examples: in Debian, `apt install apbs`.
"""

import itertools
import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from ase import units
from options import parse_options
from scipy.optimize import brentq
from scipy.spatial.distance import cdist
from scipy.special import softmax

import maggs

STRUCTURE = Path(os.environ.get("APBS_EXAMPLES", "/usr/share/apbs/examples"), "bem-pKa/test_proteins/2LZT-ASP66.pqr")
KT = units.kB * 298.15
PROTEIN_PERMITTIVITY = 20.0  # The usual value, which stands for the motions that one structure lacks.
COULOMB = units.Hartree * units.Bohr / PROTEIN_PERMITTIVITY
# For each kind of site: its customary pKa in a model compound, the sign of its charged form, and the atoms
# that share that charge.
KINDS = {
    "ASP": (4.0, -1, ["OD1", "OD2"]),
    "GLU": (4.4, -1, ["OE1", "OE2"]),
    "TYR": (9.6, -1, ["OH"]),
    "HIS": (6.3, +1, ["ND1", "NE2"]),
    "LYS": (10.4, +1, ["NZ"]),
    "ARG": (12.0, +1, ["NH1", "NH2"]),
    "amino end": (7.5, +1, ["N"]),
    "carboxyl end": (3.8, -1, ["O", "OXT"]),
}
# By residue number, as the benchmark data of MCCE4 list them.
MEASURED = {7: 2.85, 15: 5.5, 18: 2.66, 35: 6.2, 48: 1.6, 52: 3.68, 66: 0.9, 87: 2.07, 119: 3.2, 20: 10.6, 23: 10.2}
MEASURED |= {53: 11.7, 1: 10.8, 13: 10.5, 33: 10.6, 96: 10.8, 97: 10.3, 116: 10.4}
PARTNERS = 8  # the most strongly coupled sites, whose states are summed with a site's own

options = parse_options(__doc__)
protein = maggs.read_pqr(STRUCTURE)
names, residues, numbers = (protein.arrays[key] for key in ("atomtypes", "residuenames", "residuenumbers"))
sites = [(str(residues[i]), int(numbers[i])) for i in np.flatnonzero(names == "CA") if residues[i] in KINDS]
sites += [("amino end", int(numbers[0])), ("carboxyl end", int(numbers[-1]))]
model_pkas, signs = np.array([KINDS[kind][:2] for kind, _ in sites]).T

# The charges that each site gains when it is ionised, (sites, atoms), and those of the protein with no site ionised.
# A neutral site is taken as the charged one less that gain, so no proton has to be placed.
gains = np.array([(numbers == number) & np.isin(names, KINDS[kind][2]) for kind, number in sites], float)
gains *= (signs / gains.sum(axis=1))[:, None]
is_ionised_in_file = np.array([kind not in ("TYR", "HIS") for kind, _ in sites])
neutral = protein.get_initial_charges() - gains[is_ionised_in_file].sum(axis=0)
assert abs(neutral.sum()) < 1e-6, "the file must have the protonation states of pH 7"

cavity = maggs.Cavity(solute=PROTEIN_PERMITTIVITY, surface="molecular")
salt = maggs.Electrolyte({+1: 0.15, -1: 0.15}, linear=True)
spacing = 0.8 if options.quick else 0.5
medium = maggs.Continuum(protein, cavity, salt, spacing)  # made once, and solved for every site
distances = cdist(protein.positions, protein.positions)
np.fill_diagonal(distances, np.inf)


def ionisation_energy(potentials, gain, charges):
    """Of a site whose `gain` makes these `potentials` at the atoms, beside their other `charges`. In eV."""
    return potentials @ (charges + gain / 2)


shifts, couplings = np.empty(len(sites)), np.empty((len(sites), len(sites)))
for site, ((_, number), gain) in enumerate(zip(sites, gains, strict=True)):
    direct = COULOMB * (gain[gain != 0] / distances[:, gain != 0]).sum(axis=1)
    potentials = direct + medium.solve(gain).potentials
    couplings[site] = gains @ potentials / KT
    own = numbers == number  # The model compound is this residue, alone in the solvent.
    in_model = direct[own] + maggs.Continuum(protein[own], cavity, salt, spacing).solve(gain[own]).potentials
    shifts[site] = ionisation_energy(potentials, gain, neutral) - ionisation_energy(in_model, gain[own], neutral[own])
couplings = (couplings + couplings.T) / 2
np.fill_diagonal(couplings, 0)

groups = np.column_stack([np.arange(len(sites)), np.argsort(-np.abs(couplings), axis=1)[:, :PARTNERS]])
states = np.array(list(itertools.product((0, 1), repeat=PARTNERS + 1)))


def ionised_shares(ph):
    """Sum over the states of each site and its partners. The weakly coupled rest acts by its mean charges."""
    costs = signs * np.log(10) * (ph - model_pkas) + shifts / KT  # of ionising each site alone, in kT
    shares = np.full(len(sites), 0.5)
    for _ in range(100):
        before = shares.copy()
        for site, group in enumerate(groups):
            within = couplings[np.ix_(group, group)]
            from_rest = couplings[group] @ shares - within @ shares[group]  # from all sites outside the group
            energies = states @ (costs[group] + from_rest) + 0.5 * ((states @ within) * states).sum(axis=1)
            shares[site] = softmax(-energies) @ states[:, 0]
        if np.abs(shares - before).max() < 1e-4:
            return shares
    raise RuntimeError(f"the mean charges at pH {ph} did not converge")


ph_values = np.arange(-2, 16.1, 0.5)
curves = np.transpose([ionised_shares(ph) for ph in ph_values])
compared = [site for site, (kind, number) in enumerate(sites) if number in MEASURED and "end" not in kind]
computed = np.array([brentq(lambda ph, c=curves[i]: np.interp(ph, ph_values, c) - 0.5, -2, 16) for i in compared])
measured = np.array([MEASURED[sites[site][1]] for site in compared])
for title, values in {"computed": computed, "the model compounds alone": model_pkas[compared]}.items():
    print(f"rms error of {len(compared)} pKa values, {title}: {np.sqrt(np.mean((values - measured) ** 2)):.2f}")

figure, axes = plt.subplots(figsize=(5, 4.6), layout="constrained")
axes.plot([0, 13], [0, 13], color="0.7", linewidth=1)
axes.plot(measured, model_pkas[compared], "o", color="0.6", fillstyle="none", label="model compound")
axes.plot(measured, computed, "o", label="in the protein")
for site, x, y in zip(compared, measured, computed, strict=True):
    if abs(x - model_pkas[site]) > 1.7:
        axes.annotate("{}{}".format(*sites[site]), (x, y), (5, -9), textcoords="offset points", fontsize="small")
axes.set(xlabel="measured pKa", ylabel="computed pKa", aspect="equal")
axes.legend()
figure.savefig(options.output / "lysozyme_pka.png")
