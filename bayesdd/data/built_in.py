"""The data sets that have a name. Each is read from its owners' package, and we hold no copy."""

import importlib.util
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from bayesdd.basis.mesh import Mesh
from bayesdd.data import gump
from bayesdd.data.hadstruc import read_hadstruc
from bayesdd.data.observations import Observations
from bayesdd.data.points import EXPERIMENT
from bayesdd.errors import InputError, MissingExtraError

_EXTRA_OF_PACKAGE = {"gpddatabase": "hadstruc", "gumpgpd": "nucleon"}
_FROM_GUMP = "as collected for GUMP (arXiv:2509.08037) in the package gumpgpd"


@dataclass(frozen=True)
class DataSet:
    title: str  # it becomes `Observations.source`
    source: str  # of its points
    credit: str  # a sentence for a report
    file: str  # the package, then the path inside it
    reader: Callable[[Path, str, Mesh], Observations]

    def read(self, mesh: Mesh | None) -> Observations:
        package, _, file = self.file.partition("/")
        extra = _EXTRA_OF_PACKAGE[package]
        install = f"run `pip install '.[{extra}]'` in the bayesdd folder, or `pip install {package}`"
        # Only its data file is needed, so the package is found but not imported.
        found = importlib.util.find_spec(package)
        if found is None or found.origin is None:
            raise MissingExtraError(
                f"{self.title}: these data come with the optional extra bayesdd[{extra}], which is missing. To "
                f"install it, {install}."
            )
        if not (path := Path(found.origin).parent / file).is_file():
            raise InputError(f"{path}: this version of {package} lacks the file. To mend it, {install}.")
        return self.reader(path, self.title, mesh or Mesh())


BUILT_IN_DATA = {
    "hadstruc": DataSet(
        "HadStruc's moments (arXiv:2405.10304; m_π = 0.36 GeV and a = 0.094 fm)",
        "HadStruc",
        "The HadStruc collaboration's moments of H and E (arXiv:2405.10304), from the package gpddatabase.",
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
    ),
    "form-factors": DataSet(
        "the measured form factors",
        EXPERIMENT,
        f"F₁ and F₂ from the fit of Ye, Arrington, Hill and Lee (arXiv:1707.09063), {_FROM_GUMP}.",
        "gumpgpd/GUMPDATA/GFFdata.csv",
        gump.read_form_factors,
    ),
    "pdf": DataSet(
        "the measured PDF",
        EXPERIMENT,
        f"The PDF of JAM22 (arXiv:2202.03372), {_FROM_GUMP}.",
        "gumpgpd/GUMPDATA/PDFdata.csv",
        partial(gump.read_pdf, "H"),
    ),
    "helicity-pdf": DataSet(
        "the measured helicity PDF",
        EXPERIMENT,
        f"The helicity PDF of JAM22 (arXiv:2202.03372), {_FROM_GUMP}.",
        "gumpgpd/GUMPDATA/PDFdata.csv",
        partial(gump.read_pdf, "Ht"),
    ),
}
