"""The picture on the manual's opening page: the double distribution, the data, and the GPD that follows.

python analysis/overview.py docs/overview.png
"""

import sys
import warnings

import numpy as np
from matplotlib.figure import Figure

import bayesdd
from bayesdd import qcd

T, SKEWNESS, SCALE = -0.5, 0.25, 2.0
DRAWS = ("chain", "draw")


def draw_support(ax, truth):
    beta, alpha = np.meshgrid(np.linspace(-1, 1, 400), np.linspace(-1, 1, 400))
    outside = abs(beta) + abs(alpha) >= 1
    density = np.ma.masked_all(beta.shape)
    density[~outside] = truth(abs(beta[~outside]), abs(alpha[~outside]), T)
    ax.contourf(beta, alpha, np.ma.sqrt(density), np.linspace(0, 2, 11), cmap="Blues", extend="max")
    ax.plot([1, 0, -1, 0, 1], [0, 1, 0, -1, 0], color="k", linewidth=0.8)
    ends = np.array([-0.48, 0.8])
    ax.plot(0.4 - SKEWNESS * ends, ends, color="C1", linewidth=2)
    ax.text(0.25, 0.85, "β + ξα = x", color="C1")
    ax.set(xlabel="β", ylabel="α", title="The GPD integrates the DD along a line")


def draw_band(ax, along, draws):
    mean, sd = draws.mean(DRAWS), draws.std(DRAWS)
    ax.fill_between(along, mean - sd, mean + sd, alpha=0.3, linewidth=0, label="68% band")
    ax.plot(along, draws[0, :6].T, color="C0", linewidth=0.6, label=["six draws", *[None] * 5])


warnings.simplefilter("ignore", bayesdd.BayesddWarning)
truth = qcd.Radyushkin()
data = bayesdd.simulate({"H-": truth}, channels=["H-"], separations=[4], ts=[3], pairs=120)
posterior = bayesdd.fit(data, "fixed", kernel="extended", progress=False)

figure = Figure(figsize=(10.5, 3.3), layout="constrained")
support, in_nu, in_x = figure.subplots(1, 3)
draw_support(support, truth)

# The points are drawn at one t and ν̄ = 0, so each is moved there along the fit.
points, nu = data.points, np.linspace(0, 14, 57)
fitted = posterior.predict({name: points[name] for name in ("nu", "nubar", "t")})["mean"].values
ratio = posterior.predict({"nu": points["nu"], "t": T})["mean"].values / fitted
near = abs(points["t"] - T) < 0.35
draw_band(in_nu, nu, posterior.ioffe(nu, t=T))
values, errors = (ratio * data.value)[near], (ratio * data.error)[near]
shown = in_nu.errorbar(points["nu"][near], values, errors, fmt="k.", label="simulated data,\nmoved to this t and ν̄")
in_nu.set(xlabel="ν", ylabel="amplitude at ν̄ = 0", title="The data end at a modest ν")
in_nu.legend(handles=[shown], frameon=False)

x = np.linspace(0.02, 1, 80)
draw_band(in_x, x, posterior.gpd(x, xi=SKEWNESS, t=T, mu=SCALE))
in_x.plot(x, qcd.model_gpd(truth, x, xi=SKEWNESS, t=T, combination="-"), "k--", label="truth")
in_x.set(xlabel="x", ylabel=f"$H^{{(-)}}$ at ξ = {SKEWNESS}", title="Many GPDs fit them")
in_x.legend(frameon=False)
figure.savefig(sys.argv[1], dpi=110)
