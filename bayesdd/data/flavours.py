"""What each row measures of the proton's u and d quarks."""

import numpy as np

from bayesdd.data.points import FLAVOURS, ISOVECTOR, Points
from bayesdd.errors import suggestion
from bayesdd.vocabulary.arrays import Booleans, Floats

QUARKS = ("u", "d")  # a weight has these two columns: the share of each quark in the row
CHARGES = {"u": 2.0, "d": 1.0}
_SHARES = {"u": (1, 0), "d": (0, 1), ISOVECTOR: (1, -1), "u+d": (1, 1)}
# Without strange quarks. The elastic form factors have the quarks' charges, and Compton scattering their squares.
_OF_FORM_FACTORS = {"proton": (2 / 3, -1 / 3), "neutron": (-1 / 3, 2 / 3)}
_OF_COMPTON = {"proton": (4 / 9, 1 / 9), "neutron": (1 / 9, 4 / 9)}


def quark_shares(points: Points) -> Floats:
    """Over (quark, point). They are NaN for a flavour that has no meaning for its row."""
    is_form_factor = (points["n"] == 1) & ~points.of_channel("is_axial")
    is_dvcs = points.is_kind("compton") & points.of_channel("is_in_dvcs")
    shares, flavour = np.full((len(points), len(QUARKS)), np.nan), points.flavour
    for table, applies in (_SHARES, True), (_OF_FORM_FACTORS, is_form_factor), (_OF_COMPTON, is_dvcs):
        for name, values in table.items():
            shares[(flavour == name) & applies] = values
    return shares.T


def mixes_with_gluons(points: Points) -> Booleans:
    """The rows with a part in u + d of quarks plus antiquarks. The minus channels never mix."""
    return (np.nan_to_num(quark_shares(points)).sum(axis=0) != 0) & (points.of_channel("is_in_dvcs") | points.is_whole)


def check_flavours(points: Points, scale: float) -> None:
    """For the data or the results of a fit of flavours at this scale."""
    points.refuse(
        ~np.isin(points.flavour, list(FLAVOURS)),
        lambda row: f"unknown flavour {str(points.flavour[row])!r}. {suggestion(points.flavour[row], FLAVOURS)}",
    )
    points.refuse(
        np.isnan(quark_shares(points)[0]),
        lambda row: (
            f"the flavour {points.flavour[row]} serves only for the elastic form factors, which are n = 1 of H and E, "
            "and for a plus channel's Compton form factors. Give u, d, u-d or u+d."
        ),
    )
    is_elsewhere = np.where(np.isnan(points["mu"]), ~np.isnan(points["z"]), ~points.has_label("mu", scale))
    points.refuse(
        mixes_with_gluons(points) & is_elsewhere,
        lambda row: (
            f"{points.channel[row]} of {points.flavour[row]} has a part in u + d, which mixes with gluons, and bayesdd "
            f"has none. So it cannot be evolved or matched, and exists only in MS-bar at the fit's {scale:g} GeV. "
            "Give it there, or give u-d or a minus channel."
        ),
    )


def in_flavour(points: Points, flavour: str | None) -> Points:
    """With that flavour in each row that names none."""
    return (
        points.with_columns(flavour=np.where(points["flavour"] == "", flavour, points["flavour"]))
        if flavour
        else points
    )
