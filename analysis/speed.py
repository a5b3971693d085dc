"""How slow may the paper's network be?  python analysis/speed.py [FOLDER]

Redesigning stops being possible below 1.5. The design for 1.5 keeps working well below that, is
unstable from 5/6 up to 1, and is stable again under it.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import netctl

out = Path(sys.argv[1] if len(sys.argv) > 1 else "netctl-out/speed")
speeds = {"network.speed": "0.7:2:14"}

figure, axes = plt.subplots(3, figsize=(7, 9), layout="constrained", sharex=True)
for design, ax in zip(["redesign", "hold"], axes, strict=False):
    study = netctl.sweep("paper-chain", speeds, design=design, out=out / design)
    print(study, end="\n\n")
    study.plot("cost", ax)

margins = netctl.margin("paper-chain", "network.speed", (0.7, 2), links=False)
print(margins)
margins.plot(axes[2])
figure.savefig(out / "speed.png", dpi=110)
print(f"The figure is in {out}.")
