"""The default kernel beside the printed one, on the same simulated data.

python analysis/kernels.py docs/kernels.png
"""

import sys
import warnings

import numpy as np
from matplotlib.figure import Figure

import bayesdd
from bayesdd import qcd

warnings.simplefilter("ignore", bayesdd.BayesddWarning)
data, truth = bayesdd.simulate("gk", channels=["H-"], separations=[5], ts=[3]), qcd.GoloskokovKroll("H")
x, t = np.linspace(0.2, 0.85, 40), np.linspace(-1.2, 0, 37)
nodes, weights = np.polynomial.legendre.leggauss(200)
root = (nodes + 1) / 2  # of x, which tames the divergence at 0
charge = [weights * root @ qcd.model_gpd(truth, root**2, t=each, combination="-") for each in t]

figure = Figure(figsize=(9, 3.2), layout="constrained")
in_x, in_t = figure.subplots(1, 2)
for kernel, color in {"paper": "C1", "extended": "C0"}.items():
    posterior = bayesdd.fit(data, "laplace", kernel=kernel)
    ratios = (
        posterior.gpd(x, t=-0.4, mu=2) / qcd.model_gpd(truth, x, t=-0.4, combination="-"),
        posterior.moment(1, t=t, mu=2) / np.array(charge),
    )
    for ax, along, ratio in zip((in_x, in_t), (x, -t), ratios, strict=True):
        mean, sd = ratio.mean(("chain", "draw")), ratio.std(("chain", "draw"))
        ax.fill_between(along, mean - sd, mean + sd, color=color, alpha=0.3, linewidth=0)
        ax.plot(along, mean, color=color, label=f'kernel="{kernel}"')
        ax.axhline(1, color="k", linestyle="--", linewidth=1)
in_t.axvspan(0, -data.points["t"].max(), color="0.92", zorder=0, label="no data")
in_x.set(xlabel="x", ylabel="$H^{(-)}$ over the truth", title="ξ = 0, t = −0.4 GeV²")
in_t.set(xlabel="−t  [GeV²]", ylabel="$A_{1,0}$ over the truth", title="The Dirac form factor")
in_t.legend(loc="lower right")
figure.suptitle("68% bands from simulated data (the GK model), at 2 GeV", fontsize="medium")
figure.savefig(sys.argv[1], dpi=100)
