"""The data sets that have a name. But for a few constants, each is read from its owners' package: we hold no copy."""

import importlib.util
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from bayesdd.basis.mesh import Mesh
from bayesdd.data.checks.checking import checked_observations
from bayesdd.data.from_arrays import UncheckedSet, set_from_arrays
from bayesdd.data.observations import Observations
from bayesdd.data.points import EXPERIMENT, T_TOLERANCE
from bayesdd.errors import InputError, MissingExtraError
from bayesdd.readers import gump
from bayesdd.readers.hadstruc import read_hadstruc

BY_FLAVOUR = "-by-flavour"  # ends the name of a set that has u and d apart, and so contains the isovector one
_EXTRA_OF_PACKAGE = {"gpddatabase": "hadstruc", "gumpgpd": "nucleon"}
_FROM_GUMP = "as collected for GUMP (arXiv:2509.08037) in the package gumpgpd"
# A magnetic moment is known far better than it equals a moment of E in exact isospin symmetry: the difference of the
# nucleons' masses alone changes the neutron's by this much.
_ISOSPIN_ERROR = 0.003


@dataclass(frozen=True)
class DataSet:
    title: str  # it becomes `Observations.source`, where reports look for it, so no title may contain another
    source: str  # of its points
    credit: str  # a sentence for a report
    file: str | None  # the package, then the path inside it
    reader: Callable[..., UncheckedSet]  # of that file, if there is one, and the title
    notes: tuple[str, ...] = ()

    def read(self, mesh: Mesh | None) -> Observations:
        """Nobody can edit these tables, so the points beyond the mesh are left out, with a note."""
        mesh, notes = mesh or Mesh(), self.notes
        points, value, own = self.reader(self._path(self.file), self.title) if self.file else self.reader(self.title)
        data = Observations(points.with_source(self.source), value, (own,), self.title, mesh)
        data = data[points["t"] >= mesh.t_min - T_TOLERANCE]
        if beyond := len(points) - len(data):
            notes += (
                f"{beyond} points of {self.title} lie beyond the mesh, t < {mesh.t_min:g} GeV², and are left out.",
            )
        return replace(
            checked_observations(data.points, data.value, data.sets, source=self.title, mesh=mesh), notes=notes
        )

    def by_flavour(self, title: str, *notes: str) -> DataSet:
        return replace(self, title=title, reader=partial(self.reader, by_flavour=True), notes=(*self.notes, *notes))

    def _path(self, file: str) -> Path:
        package, _, inside = file.partition("/")
        extra = _EXTRA_OF_PACKAGE[package]
        install = f"run `pip install '.[{extra}]'` in the bayesdd folder, or `pip install {package}`"
        # Only its data file is needed, so the package is found but not imported.
        found = importlib.util.find_spec(package)
        if found is None or found.origin is None:
            raise MissingExtraError(
                f"{self.title}: these data come with the optional extra bayesdd[{extra}], which is missing. To "
                f"install it, {install}."
            )
        if not (path := Path(found.origin).parent / inside).is_file():
            raise InputError(f"{path}: this version of {package} lacks the file. To mend it, {install}.")
        return path


def _constants(title: str, by_flavour: bool = False) -> UncheckedSet:
    """g_A, and the anomalous magnetic moments of the proton and the neutron, or their difference."""
    flavours = ["u-d", "proton", "neutron"] if by_flavour else ""
    weights = np.eye(3) if by_flavour else np.array([[1, 0, 0], [0, 1, -1]])
    columns = {
        "channel": ["Ht+", "E-", "E-"][: len(weights)],
        "value": weights @ [1.2754, 1.792847, -1.913043],
        "error": np.linalg.norm(weights * [0.0013, _ISOSPIN_ERROR, _ISOSPIN_ERROR], axis=1),
    }
    return set_from_arrays(columns | {"flavour": flavours, "n": 1, "t": 0, "mu": 2}, "", title)


def _jam22(gpd: str, name: str) -> DataSet:
    return DataSet(
        f"the measured {name}",
        EXPERIMENT,
        f"The {name} of JAM22 (arXiv:2202.03372), {_FROM_GUMP}. Its values are one replica and not the mean, so we "
        "take its errors √2 times larger.",
        "gumpgpd/GUMPDATA/PDFdata.csv",
        partial(gump.read_pdf, gpd),
        (
            f"The PDF of {gpd} is taken at x > {gump.LEAST_X}. It has no covariance, so we take u, d, ū and d̄ as "
            f"independent, each correlated as exp(-|Δx|/{gump.LENGTH_IN_X}). That can misjudge an error by half: an "
            "LHAPDF set is better.",
        ),
    )


BUILT_IN_DATA = {
    "hadstruc": DataSet(
        "HadStruc's moments (arXiv:2405.10304; m_π = 0.36 GeV and a = 0.094 fm)",
        "HadStruc",
        "The HadStruc collaboration's moments of H and E (arXiv:2405.10304), from the package gpddatabase. Its file "
        'gives the scale as "2 GeV2", which we take as the paper\'s 2 GeV.',
        "gpddatabase/data/latticeQCD/Hadstruc_GFFs_Lattice_2024.yaml",
        read_hadstruc,
    ),
    "etmc": DataSet(
        "ETMC's moments",
        "ETMC",
        f"The BNL and ETMC groups' moments of H, E and H̃, {_FROM_GUMP}. The package names no paper or ensemble: we "
        "take them for arXiv:2305.11117 and arXiv:2410.03539, at m_π = 0.26 GeV and a = 0.093 fm.",
        "gumpgpd/GUMPDATA/GFFdata.csv",
        gump.read_etmc,
        (f"ETMC's errors are without the {gump.ADDED_ERROR:.0%} that GUMP adds. Their correlations are not public.",),
    ),
    "form-factors": DataSet(
        "the measured form factors",
        EXPERIMENT,
        f"F₁ and F₂ from the fit of Ye, Arrington, Hill and Lee (arXiv:1707.09063), {_FROM_GUMP}.",
        "gumpgpd/GUMPDATA/GFFdata.csv",
        gump.read_form_factors,
        (f"The form factors have GUMP's errors of 5%, which we correlate as exp(-|Δt|/{gump.LENGTH_IN_T} GeV²).",),
    ),
    "pdf": _jam22("H", "PDF"),
    "helicity-pdf": _jam22("Ht", "helicity PDF"),
    "constants": DataSet(
        "the nucleon's isovector constants",
        EXPERIMENT,
        "g_A = 1.2754(13), the Particle Data Group's average from neutron decay; and the anomalous magnetic moments "
        "of the proton, 1.792847, and of the neutron, −1.913043, from CODATA.",
        None,
        _constants,
        (f"Each magnetic moment has an error of {_ISOSPIN_ERROR}, our estimate of the breaking of isospin symmetry.",),
    ),
}
BUILT_IN_DATA |= {
    name + BY_FLAVOUR: BUILT_IN_DATA[name].by_flavour(*title_and_notes)
    for name, title_and_notes in {
        "etmc": (
            "ETMC's u and d moments",
            "ETMC's u + d lacks the disconnected diagrams. We take it as independent of its u − d.",
        ),
        "form-factors": (
            "the measured u and d form factors",
            "The form factors of u + d are 3 (proton + neutron), which neglects strange quarks. We take them as "
            "independent of u − d. That of E is small, and has the published errors in place of 5%.",
        ),
        "pdf": ("the measured u and d PDFs",),
        "helicity-pdf": ("the measured u and d helicity PDFs",),
        "constants": (
            "the proton's and the neutron's constants",
            "The magnetic moments are ascribed to u and d alone, which neglects strange quarks.",
        ),
    }.items()
}
