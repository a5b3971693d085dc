"""How close do runs come to the certificate's bound?  python analysis/delta.py [FOLDER]

The bound is for the worst disturbance, so each run gets random signs of size 1. It ends at
‖Δ‖ = 1, while random errors leave the loop stable far beyond that.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import netctl

out = Path(sys.argv[1] if len(sys.argv) > 1 else "netctl-out/delta")
out.mkdir(parents=True, exist_ok=True)

plant = netctl.Plant.chain(59, actuators={"period": 6, "offsets": [0, 1]})
network = netctl.Network(speed=1.5)
controller = netctl.llqr(plant, network, radius=9, horizon=29)
w = np.random.default_rng(0).choice([-1.0, 1.0], (300, plant.n_states))

sizes, rows = [0.1, 0.3, 0.6, 0.9, 2, 5, 10, 20], []
print("‖Δ‖   bound  largest |w_e|  spectral radius")
for size in sizes:
    error = netctl.Perturbation(kind="random", size=size, seed=0)
    result = netctl.simulate(plant, network, controller, w, steps=len(w), perturbation=error)
    certificate = result.certificate
    bound = certificate.bounds["w_e"] if certificate.bounds else np.nan
    rows.append((bound, np.abs(result.w_e).max(), certificate.spectral_radius))
    print(f"{size:<5} {bound:<6.3g} {rows[-1][1]:<14.4g} {rows[-1][2]:.3f}")

bounds, peaks, radii = np.transpose(rows)
figure, (top, bottom) = plt.subplots(2, figsize=(7, 6), layout="constrained", sharex=True)
top.loglog(sizes, bounds, "o-", label="small-gain bound")
top.loglog(sizes, peaks, "s-", label="simulated")
top.set(ylabel="largest |w_e|", ylim=(0.9, 30))
top.legend()
bottom.plot(sizes, radii, "o-")
bottom.axhline(1, color="0.5", linestyle="--")
bottom.set(xlabel="‖Δ‖", ylabel="spectral radius")
figure.savefig(out / "delta.png", dpi=110)
print(f"The figure is in {out}.")
