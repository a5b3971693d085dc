"""Find out whether a distributed controller still works on a real communication network."""

import importlib
from typing import TYPE_CHECKING

from netctl._version import __version__

if TYPE_CHECKING:
    from netctl._certificates.certificate import Certificate, certify
    from netctl._errors import InfeasibleError, InputError
    from netctl._formats.graphs import read_graph
    from netctl._model.controller import Controller
    from netctl._model.disturbances import AWGN, Impulse, Sine, Step
    from netctl._model.network import Network
    from netctl._model.parts import LinkModel, NodeBehaviour, PlantStep
    from netctl._model.perturbation import Perturbation
    from netctl._model.plant import Plant
    from netctl._report.page import report
    from netctl._scenario.runner import run
    from netctl._simulation.result import Result
    from netctl._simulation.simulate import simulate, simulate_many
    from netctl._studies.compare import Comparison, compare
    from netctl._studies.load import load
    from netctl._studies.margin import Margins, margin
    from netctl._studies.study import Study
    from netctl._studies.sweep import sweep
    from netctl._synthesis.baselines import baseline
    from netctl._synthesis.convex import synthesize
    from netctl._synthesis.llqr import llqr
    from netctl._synthesis.redesign import redesign
    from netctl._synthesis.suggest import suggest

# Names load on first use, so that `netctl --help` imports nothing heavy.
_HOMES = {
    "_certificates.certificate": ("Certificate", "certify"),
    "_errors": ("InfeasibleError", "InputError"),
    "_formats.graphs": ("read_graph",),
    "_model.controller": ("Controller",),
    "_model.disturbances": ("AWGN", "Impulse", "Sine", "Step"),
    "_model.network": ("Network",),
    "_model.parts": ("LinkModel", "NodeBehaviour", "PlantStep"),
    "_model.perturbation": ("Perturbation",),
    "_model.plant": ("Plant",),
    "_report.page": ("report",),
    "_scenario.runner": ("run",),
    "_simulation.result": ("Result",),
    "_simulation.simulate": ("simulate", "simulate_many"),
    "_studies.compare": ("Comparison", "compare"),
    "_studies.load": ("load",),
    "_studies.margin": ("Margins", "margin"),
    "_studies.study": ("Study",),
    "_studies.sweep": ("sweep",),
    "_synthesis.baselines": ("baseline",),
    "_synthesis.convex": ("synthesize",),
    "_synthesis.llqr": ("llqr",),
    "_synthesis.redesign": ("redesign",),
    "_synthesis.suggest": ("suggest",),
}

__all__ = [
    "AWGN",
    "Certificate",
    "Comparison",
    "Controller",
    "Impulse",
    "InfeasibleError",
    "InputError",
    "LinkModel",
    "Margins",
    "Network",
    "NodeBehaviour",
    "Perturbation",
    "Plant",
    "PlantStep",
    "Result",
    "Sine",
    "Step",
    "Study",
    "__version__",
    "baseline",
    "certify",
    "compare",
    "llqr",
    "load",
    "margin",
    "read_graph",
    "redesign",
    "report",
    "run",
    "simulate",
    "simulate_many",
    "suggest",
    "sweep",
    "synthesize",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(f"netctl.{home}"), name)
        raise AttributeError(f"module 'netctl' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
