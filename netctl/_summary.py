"""Summaries: as strict JSON, as dotted names, and in words."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

Summary = dict[str, Any]


def plain(value: Any) -> Any:
    """Only what strict JSON can hold. NaN and infinities become None."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else str(value)


def dotted(summary: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in summary.items():
        if isinstance(value, Mapping):
            yield from dotted(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def figure(value: float | None, digits: int = 6) -> str:
    return "n/a" if value is None else f"{value:.{digits}g}"


def verdict(summary: Summary) -> str:
    """One or two sentences on whether the controller works on this network."""
    if "checks" not in summary:
        return (
            "A controller exists."
            if summary["design"]["cost"] is not None
            else "No controller exists."
        )
    checks, certificate = summary["checks"], summary["certificate"]
    failed = [name for name, check in checks.items() if check["status"] == "fail"]
    if "bounded" in failed:
        return f"The loop diverged, and the run stopped at step {summary['run']['steps']}."
    text = "The controller works on this network: no check failed."
    if failed:
        missed = any(name.endswith("deadline") for name in failed)
        what = "misses deadlines" if missed else "does not behave as designed"
        text = f"The controller {what}: {len(failed)} of {len(checks)} checks failed."
    if certificate["stable"] is False:
        outlook = "The loop is unstable, so a longer run would diverge."
        if certificate["not_covered"]:
            outlook = "With its fixed delays alone, the loop is unstable."
        return f"{text if failed else 'No check failed.'} {outlook}"
    return text + " The state stayed bounded." * bool(failed)


def _design_rows(summary: Summary) -> Iterator[tuple[str, str]]:
    plant, design = summary["plant"], summary["design"]
    yield (
        "Plant",
        f"{plant['nodes']:,} nodes, {plant['states']:,} states, {plant['actuators']:,} actuators",
    )
    yield from (("", note) for note in plant["notes"])
    parts = [design["kind"]]
    parts += [f"{key} {design[key]}" for key in ("radius", "horizon") if design[key] is not None]
    parts += [
        f"{key} {figure(design[key], 9)}"
        for key in ("cost", "objective")
        if design[key] is not None
    ]
    yield "Design", ", ".join(parts)
    yield from (("", note) for note in design["notes"])


def _certificate_rows(certificate: Summary) -> Iterator[tuple[str, str]]:
    radius = figure(certificate["spectral_radius"], 4)
    text = (
        f"{certificate['verdict']}: ‖Δ‖ = {certificate['delta_norm']:.4g}, spectral radius {radius}"
    )
    if certificate["delta_norm"] and certificate["awgn_cost"] is not None:
        text += f", AWGN cost {certificate['awgn_cost']:.6g}"
    yield "Certificate", text
    if certificate["delta_norm"] and certificate["bounds"]:
        bounds = ", ".join(
            f"|{name}| ≤ {bound:.3g}" for name, bound in certificate["bounds"].items()
        )
        yield "", f"small gain, per unit of |w|: {bounds}"
    if certificate["contributors"]:
        yield (
            "",
            "Δ is largest at node " + ", ".join(one["node"] for one in certificate["contributors"]),
        )
    if certificate["not_covered"]:
        yield (
            "",
            f"for fixed delays only; it does not cover {', '.join(certificate['not_covered'])}",
        )


def _run_rows(summary: Summary) -> Iterator[tuple[str, str]]:
    run, messages, network = summary["run"], summary["messages"], summary["network"]
    costs = f"total cost {figure(run['total_cost'], 10)}, mean {figure(run['mean_cost'])}"
    yield "Run", f"{run['steps']:,} steps on the {run['engine']} engine, {costs}"
    counts = (
        f"{n:,} {name.replace('_', ' ')}" for name, n in messages.items() if n or name != "silent"
    )
    yield "Messages", ", ".join(counts)
    if network["least_slack"] is not None:
        text = f"least slack {network['least_slack']:.3g} steps, at node {network['tightest_node']}"
        if network["utilisation"]:
            text += f"; utilisation up to {network['utilisation']:.0%}"
            text += f", queues up to {network['queue_peak']}"
        yield "Network", text


def _check_rows(summary: Summary) -> Iterator[tuple[str, str]]:
    for name, check in summary["checks"].items():
        expected = summary.get("expect", {}).get(name, "pass")
        text = name
        if check["status"] == "fail":
            text += f": {check['violations']:,} violation(s)" + ", as expected" * (
                expected != "pass"
            )
        elif check["status"] == "skipped":
            text += f": {check['reason']}"
        if expected == "fail" and check["status"] != "fail":
            text += " (it was expected to fail)"
        yield f"  {check['status']}", text
        if check["status"] == "fail":
            yield "", f"first: {check['first']['text']}"
            if check["worst"] != check["first"]:
                yield "", f"worst: {check['worst']['text']}"


def rows(summary: Summary) -> list[tuple[str, str]]:
    """A design's or a run's summary as headings and text."""
    found = list(_design_rows(summary))
    if summary.get("certificate"):
        found += _certificate_rows(summary["certificate"])
    if "checks" in summary:
        found += [*_run_rows(summary), *_check_rows(summary)]
    return found


def run_text(summary: Summary) -> str:
    return "\n".join([verdict(summary), *(f"{head:<12}{text}" for head, text in rows(summary))])
