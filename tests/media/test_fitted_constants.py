"""Each constant that calibration/ fits, on a case that it was not fitted to: right with it, and worse without."""

import MDAnalysis
import numpy as np
import pytest
from ase import Atoms, units
from ewald import COULOMB
from MDAnalysisTests.datafiles import TPR_xvf, XTC_sub_sol
from scipy import special

import maggs
from integrators import MonteCarlo
from maggs import Cavity, solvation_energy
from maggs.analysis import to_atoms


@pytest.fixture(scope="module")
def toxin():
    """Cobrotoxin, with the charges of its force field and van der Waals radii."""
    protein = MDAnalysis.Universe(TPR_xvf, XTC_sub_sol).select_atoms("protein")
    protein.unwrap()
    atoms, _ = to_atoms(protein)
    atoms.pbc = False
    return atoms


def test_the_blend_on_the_molecular_surface(toxin, monkeypatch):
    cavity = Cavity(surface="molecular")
    converged = solvation_energy(toxin, cavity, spacing=0.3)
    assert solvation_energy(toxin, cavity) == pytest.approx(converged, rel=0.003)
    monkeypatch.setattr("maggs.media.energy.induced_charges.BLEND", 0.0)
    assert solvation_energy(toxin, cavity) != pytest.approx(converged, rel=0.005)


def test_the_smooth_surfaces_reach_into_crevices(toxin, monkeypatch):
    molecular = solvation_energy(toxin, Cavity(surface="molecular"))
    assert solvation_energy(toxin, Cavity()) == pytest.approx(molecular, rel=0.015)
    monkeypatch.setattr("maggs.media.surfaces.crevices.OFFSET", 0.0)
    assert solvation_energy(toxin, Cavity()) != pytest.approx(molecular, rel=0.03)


def cylinder_energy(distance, radius, inside, outside):
    """A unit charge's energy outside an endless cylinder, as a sum over waves along it and round it."""
    k, m = np.geomspace(1e-3, 12, 400), np.arange(45)[:, None]
    i, k_in, k_out = special.iv(m, k * radius), special.kv(m, k * radius), special.kv(m, k * distance)
    rising, falling = special.ivp(m, k * radius) / i, special.kvp(m, k * radius) / k_in
    terms = (outside - inside) * rising / (inside * rising - outside * falling) * (i * k_out) * (k_out / k_in)
    return COULOMB / (np.pi * outside) * np.trapezoid((np.where(m, 2, 1) * terms).sum(axis=0), k)


def test_the_conductance_of_slanted_links(monkeypatch):
    def rod(x, y, z):
        return np.where(np.hypot(x - 0.13, y - 0.21) < 3.1, 2, 78.5)

    def rms_error():
        medium, errors = maggs.Continuum(Atoms("X"), rod, padding=5), []
        for angle, distance in zip((0.1, 0.5, 0.8, 2.0), (4.1, 4.6, 4.1, 4.6), strict=True):
            point = 0.13 + distance * np.cos(angle), 0.21 + distance * np.sin(angle), 0.3
            errors.append(medium.solve([1], [point]).energy / cylinder_energy(distance, 3.1, 2, 78.5) - 1)
        return np.sqrt(np.mean(np.square(errors)))

    fitted = rms_error()
    monkeypatch.setattr("maggs.media.fixed_maps.interfaces.COSINE_POWER", 0.0)  # which gives back nothing
    assert fitted < 0.08 and fitted < 0.5 * rms_error()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*across a sharp interface")
def test_the_cap_of_a_born_shell(monkeypatch):
    def rod(x, y, z):
        return np.where(np.hypot(x - 8, y - 8) < 4, 5, 78.5)

    ions = [Atoms("K", [(8 + 0.6 * r, 8 + 0.8 * r, 1)], charges=[1], cell=[16, 16, 12], pbc=True) for r in (5, 5.5, 6)]
    calculator = maggs.MaggsCalculator(permittivity=rod, born_radii=2.5)
    expected = np.array([calculator.get_potential_energy(ion) for ion in ions])

    def largest_error():
        sampler, energies = MonteCarlo(ions[0].copy(), 300, rod, born_radii=2.5), []
        for ion in ions:
            sampler.atoms.positions = ion.positions
            energies.append(sampler.get_coulomb_energy())
        return np.abs(energies - expected).max() / (units.kB * 300)

    fitted = largest_error()
    monkeypatch.setattr("integrators.field.shells.CAP_SHARE", 0.0)
    assert fitted < 0.2 and fitted < 0.5 * largest_error()
