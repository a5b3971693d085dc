"""Rebuild the paper's table and figures:  python analysis/paper.py [FOLDER]"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import netctl

out = Path(sys.argv[1] if len(sys.argv) > 1 else "netctl-out/paper")
out.mkdir(parents=True, exist_ok=True)

comparison = netctl.compare("paper-table")
print(comparison)
comparison.plot().savefig(out / "panels.png", dpi=130)
comparison.controllers["llqr"].plot(30).figure.savefig(out / "regions.png", dpi=130)

figure, ax = plt.subplots(figsize=(7, 3.6), layout="constrained")
for realization in "direct", "receding-horizon":
    result = netctl.run("direct-realization", {"controller.realization": realization})
    ax.semilogy(np.abs(result.x).max(axis=1), label=realization)
ax.set(title="One impulse, with M 1% too large", xlabel="step", ylabel="largest |x|")
ax.set(xlim=(0, 300), ylim=(1e-12, 1e7))
ax.legend()
figure.savefig(out / "realizations.png", dpi=110)
print(f"Figures are in {out}.")
