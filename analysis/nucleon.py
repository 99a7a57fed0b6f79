"""The README's picture: the GPDs of u and d, where they sit in a polarised proton, and their angular momenta.

bayesdd run nucleon --out results
python analysis/nucleon.py results docs/nucleon.png
"""

import sys
import warnings
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

import bayesdd
from bayesdd.plots import style
from bayesdd.plots.derived import whole_gpds_of

T = -0.3
PARTS = {
    "J": lambda quark: quark.angular_momentum(),
    "spin": lambda quark: quark.moment("Ht", 1) / 2,
    "orbital": lambda quark: quark.angular_momentum() - quark.moment("Ht", 1) / 2,
}


def draw_angular_momenta(ax, quarks):
    for number, quark in enumerate(quarks):
        mean, error = np.transpose([[band["mean"], band["total"]] for band in map(quark.band, PARTS.values())])
        places = np.arange(len(PARTS)) + 0.3 * (number - 0.5)
        ax.bar(places, mean, 0.28, yerr=error, capsize=2, color=style.colour(number), alpha=0.7, label=quark.flavour)
    style.draw_zero(ax)
    ax.set_xticks(range(len(PARTS)), list(PARTS))
    style.label(ax, f"Angular momentum,  μ = {quarks[0].mu:g} GeV", "", "in units of ħ", simulated=False)


warnings.simplefilter("ignore", bayesdd.ExtrapolationWarning)  # each panel marks its own
folder, picture = sys.argv[1:]
proton = bayesdd.load_hadron(folder)
if not proton.flavours:
    sys.exit(f"{folder}: these are no fits of flavours. Give the folder of `bayesdd run nucleon`.")
quarks = [replace(proton, flavour=flavour) for flavour in proton.flavours]

figure = Figure(figsize=(11.3, 6), layout="constrained")
above, below = figure.subplots(2, 3)
for ax, name in zip(above, ("H", "E", "Ht"), strict=True):
    whole_gpds_of(quarks, name, 0.0, T, None, ax=ax)
for ax, quark in zip(below[:2], quarks, strict=True):
    bayesdd.plots.polarised_density(quark, ax=ax)
draw_angular_momenta(below[2], quarks)
figure.savefig(picture, dpi=125)
