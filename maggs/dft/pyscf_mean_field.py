"""The classes that put a solvent into PySCF's mean fields and their gradients.

PySCF extends an object by making a new class, with an addition in front of the object's own. So do these.
"""

import copy
import inspect
from collections.abc import Callable
from types import FrameType
from typing import NoReturn

import numpy as np
from pyscf import gto, lib, scf
from pyscf.grad.rhf import GradientsBase
from pyscf.scf.hf import SCF
from pyscf.solvent._attach_solvent import _Solvation

from maggs._types import Array
from maggs.dft.pyscf_density import QuadratureCharges
from maggs.dft.solvent import DensitySolvent
from maggs.media import Response

# Each of these would go on without the solvent, or without its response. PySCF's functions for correlated and excited
# states, such as cc.CCSD(mean_field), all call remove_soscf first.
_UNSUPPORTED = (
    *("remove_soscf", "gen_response", "stability", "newton", "Hessian", "CASCI", "CASSCF", "to_gpu"),
    *("MP2", "DFMP2", "CISD", "CCSD", "QCISD", "ADC", "TDA", "TDHF", "TDDFT", "CasidaTDDFT", "TDDFTNoHybrid"),
    *("to_rhf", "to_uhf", "to_ghf", "to_rks", "to_uks", "to_gks", "to_hf", "to_ks"),
    *("PCM", "SMD", "ddCOSMO", "ddPCM", "DDCOSMO", "DDPCM", "PE"),
)
_CORRELATED_METHODS = tuple(f"pyscf.{name}" for name in ("adc", "agf2", "cc", "ci", "fci", "gw", "mcscf", "mp", "mrpt"))


def solvated(mean_field: SCF, solvent: DensitySolvent) -> SCF:
    """A copy of the `mean_field` in this `solvent`, which replaces any earlier one of ours."""
    if isinstance(mean_field, InSolvent):
        mean_field = mean_field.undo_solvent()
    _check_mean_field(mean_field, solvent)
    result = lib.set_class(copy.copy(mean_field), (InSolvent, type(mean_field)))
    result._solvent, result._charges = copy.copy(solvent), None
    _forget_results(result)
    return result


def _forget_results(mean_field: SCF) -> None:
    """They are those of another medium."""
    mean_field.mo_coeff = mean_field.mo_energy = mean_field.mo_occ = None
    mean_field.e_tot, mean_field.converged, mean_field.scf_summary = 0.0, False, {}


def _check_mean_field(mean_field: SCF, solvent: DensitySolvent) -> None:
    if not (isinstance(mean_field, scf.hf.RHF | scf.uhf.UHF) and type(mean_field.mol) is gto.Mole):
        raise ValueError(
            "mean_field must be a molecule's restricted or unrestricted Hartree-Fock or Kohn-Sham object, got "
            f"{type(mean_field).__name__}; for a periodic system, see GPAWSolvent"
        )
    if isinstance(mean_field, _Solvation):
        raise ValueError(f"mean_field must have no solvent yet, got {type(mean_field).__name__}")
    if hasattr(mean_field, "_scf") or isinstance(mean_field, lib.SinglePointScanner):
        raise ValueError(
            f"mean_field must be no scanner and no second-order solver, got {type(mean_field).__name__}; leave out "
            "newton(), and call as_scanner() on the result"
        )
    if mean_field.istype("HF1e"):
        raise ValueError("mean_field must iterate, got PySCF's shortcut for one electron; use scf.uhf.UHF(mol)")
    if mean_field.mol.symmetry and not solvent.is_uniform:
        raise ValueError("a fixed map may break the molecule's symmetry, so build that with symmetry=False")


class InSolvent(_Solvation):
    """Adds the solvent to the Fock matrix and to the energy. Its base is only a mark that PySCF looks for."""

    __name_mixin__ = "Maggs"
    mol: gto.Mole
    scf_summary: dict[str, float]
    _solvent: DensitySolvent
    _charges: QuadratureCharges | None

    @property
    def solvent_response(self) -> Response:
        """The medium's response to the present density, in eV, V and Å."""
        if self.mo_coeff is None:
            raise ValueError("the solvent has no response yet; call kernel() first")
        return self._charges_for_now().terms(self.make_rdm1()).response

    def undo_solvent(self) -> SCF:
        """The same mean field in the gas phase, which has yet to be run."""
        plain = lib.view(self, lib.drop_class(type(self), InSolvent))
        del plain._solvent, plain._charges
        _forget_results(plain)
        return plain

    def scf(self, *args: object, **kwargs: object) -> float:
        energy = super().scf(*args, **kwargs)
        self._solvent.require_density_inside()
        return float(energy)

    def get_fock(
        self,
        h1e: Array | None = None,
        s1e: Array | None = None,
        vhf: Array | None = None,
        dm: Array | None = None,
        *args: object,
        **kwargs: object,
    ) -> Array:
        """The solvent joins the core Hamiltonian here, so that it is extrapolated with the rest."""
        h1e = self.get_hcore() if h1e is None else h1e
        dm = self.make_rdm1() if dm is None else dm
        return super().get_fock(h1e + self._charges_for_now().terms(dm).matrix, s1e, vhf, dm, *args, **kwargs)

    def energy_elec(
        self, dm: Array | None = None, h1e: Array | None = None, vhf: Array | None = None
    ) -> tuple[float, float]:
        dm = self.make_rdm1() if dm is None else dm
        energy, two_electron_energy = super().energy_elec(dm, h1e, vhf)
        self.scf_summary["e_solvent"] = self._charges_for_now().terms(dm).energy
        return energy + self.scf_summary["e_solvent"], two_electron_energy

    def density_fit(self, *args: object, **kwargs: object) -> SCF:
        """The solvent must stay in front, or the fitted gradients would lack it."""
        return solvated(self.undo_solvent().density_fit(*args, **kwargs), self._solvent)

    def nuc_grad_method(self) -> lib.StreamObject:
        plain = self.undo_solvent().nuc_grad_method()
        plain.base = self
        return lib.set_class(plain, (GradientsInSolvent, type(plain)))

    Gradients = nuc_grad_method

    # Such as fci.FCI(mean_field) and grad.RHF(mean_field) are built without asking the mean field. So they are stopped
    # at a call that each must make. That depends on PySCF's inner workings, and a test would notice if they changed.

    def get_hcore(self, *args: object, **kwargs: object) -> Array:
        if _calling_frame().f_globals.get("__name__", "").startswith(_CORRELATED_METHODS):
            _refusal("remove_soscf")()
        return np.asarray(super().get_hcore(*args, **kwargs))

    def do_disp(self, *args: object, **kwargs: object) -> bool:
        caller = _calling_frame().f_locals.get("self")
        if isinstance(caller, GradientsBase) and not isinstance(caller, GradientsInSolvent):
            raise NotImplementedError("these gradients lack maggs's solvent; use mean_field.Gradients()")
        return bool(super().do_disp(*args, **kwargs))

    def _charges_for_now(self) -> QuadratureCharges:
        if self._charges is None or not self._charges.is_for(self.mol):
            self._solvent = copy.copy(self._solvent)  # A scanner shares the old one with the object that it came from.
            self._charges = QuadratureCharges(self.mol, self._solvent)
        return self._charges


class GradientsInSolvent:
    """Adds the solvent's part to the gradient of the electronic energy."""

    __name_mixin__ = "Maggs"
    base: InSolvent

    def grad_elec(
        self,
        mo_energy: Array | None = None,
        mo_coeff: Array | None = None,
        mo_occ: Array | None = None,
        atmlst: list[int] | None = None,
    ) -> Array:
        of_solvent = self.base._charges_for_now().gradient(self.base.make_rdm1(mo_coeff, mo_occ))
        plain = super().grad_elec(mo_energy, mo_coeff, mo_occ, atmlst)  # type: ignore[misc]
        return np.asarray(plain + (of_solvent if atmlst is None else of_solvent[atmlst]))


def _calling_frame() -> FrameType:
    """That of the function which called the one that asks."""
    frame = inspect.currentframe()
    assert frame and frame.f_back and frame.f_back.f_back
    return frame.f_back.f_back


def _refusal(name: str) -> Callable[..., NoReturn]:
    def refuse(*args: object, **kwargs: object) -> NoReturn:
        method = "a correlated or excited state" if name == "remove_soscf" else f"{name}()"
        raise NotImplementedError(
            f"maggs's solvent gives Hartree-Fock and Kohn-Sham energies and gradients, and not {method}; "
            "undo_solvent().run() gives the mean field in the gas phase"
        )

    return refuse


for _name in _UNSUPPORTED:
    setattr(InSolvent, _name, _refusal(_name))
