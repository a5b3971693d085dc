"""How much loss does repetition buy back?  python analysis/loss.py [FOLDER]

Every point meets the same noise, so the differences between the curves are surer than the
intervals around them suggest.
"""

import sys
from pathlib import Path

import netctl

out = Path(sys.argv[1] if len(sys.argv) > 1 else "netctl-out/loss")
vary = {"network.loss": "0:0.4:5", "network.repeat": [0, 1, 2, 4]}

study = netctl.sweep("paper-awgn", vary, seeds=20, overrides={"run.steps": 400}, out=out)
cost = study.data["run.mean_cost"]
print("Mean cost, relative to the same noise on a perfect network:")
print((cost / cost.sel({"network.loss": 0})).mean("seed").to_pandas().round(3))
print(f"The report is {netctl.report(out)}.")
