"""`GPAWSolvent`: the entry to the solvent for GPAW, which imports that program only when it is made."""

import copy
import uuid
from functools import cache
from typing import TYPE_CHECKING
from weakref import WeakValueDictionary

from maggs.dft.hosts import require_host
from maggs.dft.solvent import AS_IN_GPAW, DensitySolvent
from maggs.media import Electrolyte, Permittivity, Response

if TYPE_CHECKING:
    from gpaw.new.builder import DFTComponentsBuilder

    from maggs.dft.gpaw_extension import SolventExtension

_BY_KEY: "WeakValueDictionary[str, GPAWSolvent]" = WeakValueDictionary()  # the solvents of this process


class GPAWSolvent:
    """A solvent for a molecule or a slab: `GPAW(..., extensions=[GPAWSolvent(78.4)])`.

    Along an axis that is not periodic, the solvent and its ions go on for ever, whatever the size of GPAW's cell. The
    ions balance a slab's `charge`, and GPAW's eigenvalues and Fermi level are then against the bulk of the electrolyte.

    Args:
        permittivity: a `Cavity`, a fixed map, or the number of a solvent round spheres of 1.1 times the atoms' van
            der Waals radii. That solvent stays out of the crevices between them.
        electrolyte: mobile ions.
        spacing: of maggs's lattice, in Å. The default is 0.275.
    """

    name = "maggs"

    def __init__(
        self, permittivity: Permittivity, electrolyte: Electrolyte | None = None, spacing: float | None = None
    ) -> None:
        require_host("gpaw")
        self._solvent = DensitySolvent(permittivity, electrolyte, spacing, AS_IN_GPAW)
        self._extension: SolventExtension | None = None
        self._key = uuid.uuid4().hex
        _BY_KEY[self._key] = self
        _let_gpaw_find_solvents()

    @property
    def response(self) -> Response:
        """The medium's response to the last density, with its `energy`, `maps` and `ion_excess`."""
        if self._extension is None or self._extension.response is None:
            raise ValueError("the solvent has no response yet; call the atoms' get_potential_energy() first")
        return self._extension.response

    @property
    def electrode_potential(self) -> float:
        """Of the last slab, against the bulk of the electrolyte, in V. It is minus the Fermi level."""
        if not self._solvent.medium.has_reservoir:
            raise ValueError("an electrode potential needs an electrolyte with concentrations as its zero, got none")
        if self._extension is None or self._extension.fermi_level is None:
            raise ValueError(
                "an electrode potential needs a slab with one Fermi level that has converged in this solvent, got "
                "none; for one from a .gpw file, take minus its get_fermi_level()"
            )
        return -self._extension.fermi_level

    def build(self, builder: "DFTComponentsBuilder") -> "SolventExtension":
        """GPAW calls this at the start of a calculation."""
        from maggs.dft.gpaw_extension import SolventExtension

        return SolventExtension(copy.copy(self._solvent), builder, on_solve=self._follow)

    def _follow(self, extension: "SolventExtension") -> None:
        """Answer for the calculation that solved last. A band structure builds an extension too, and never solves."""
        self._extension = extension

    def todict(self) -> dict[str, object]:
        """For GPAW's log and its .gpw files. It only describes the solvent, since a map may be any function."""
        medium = self._solvent.medium
        solvent = medium.permittivity.number or "a fixed map"
        return {"solvent": solvent, "has_ions": bool(medium.species), "spacing": medium.spacing, "key": self._key}

    def __repr__(self) -> str:
        return f"GPAWSolvent({', '.join(f'{name}={value!r}' for name, value in self.todict().items())})"


@cache
def _let_gpaw_find_solvents() -> None:
    """GPAW copies a calculator through `todict`, as for a band structure, and then knows only its own extensions."""
    from gpaw.dft import ExtensionInput

    from_input = ExtensionInput.from_input

    def from_any_input(extension: object) -> object:
        if not (isinstance(extension, dict) and extension.get("name") == GPAWSolvent.name):
            return from_input(extension)
        if extension["key"] not in _BY_KEY:
            raise ValueError(
                "a .gpw file does not hold maggs's solvent; give the same again, as in "
                "GPAW(file, object_hooks={'extensions': lambda _: [solvent]})"
            )
        return _BY_KEY[extension["key"]]

    ExtensionInput.from_input = staticmethod(from_any_input)
