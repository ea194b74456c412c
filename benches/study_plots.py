"""The study's figures, drawn from whatever convergence tables have been saved so far."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import polars as pl
from matplotlib.figure import Figure

import tapflow.plot
from benches.problems import ALGORITHMS, PAPER

Curves = dict[str, pl.DataFrame]
EARLY_GAP = 1e-5
FINAL_GAP = 1e-14


def draw(folder: Path, out: Path) -> None:
    instances = {path.name: _read(path) for path in sorted(folder.glob("*"))}
    for name, curves in instances.items():
        if curves:
            _convergence(name, curves).savefig(out / f"convergence-{name}.png", dpi=110)
    paper = {name: instances[name] for name in PAPER if instances.get(name)}
    if paper:
        _running_times(paper).savefig(out / "running-times.png", dpi=110)


def _read(folder: Path) -> Curves:
    paths = {name.upper(): folder / f"{name}.csv" for name in (*ALGORITHMS, "auto")}
    return {name: pl.read_csv(path) for name, path in paths.items() if path.exists()}


def _seconds_to(curve: pl.DataFrame, gap: float) -> float:
    reached = curve.filter(pl.col("relative_gap") <= gap)["seconds"]
    return float(reached[0]) if len(reached) else np.nan


def _convergence(name: str, curves: Curves) -> Figure:
    """The whole runs on a logarithmic clock beside their early stages on a linear one."""
    figure = Figure(figsize=(12, 4.8), layout="constrained")
    whole, early = figure.subplots(1, 2)
    tapflow.plot.convergence(curves, ax=whole)
    whole.set(title=name, xscale="log")
    tapflow.plot.convergence(curves, ax=early)
    early.set(title=f"{name}, early stages", ylim=(EARLY_GAP / 10, 1))
    early.get_legend().remove()
    reached = [t for curve in curves.values() if (t := _seconds_to(curve, EARLY_GAP)) > 0]
    if reached:
        early.set_xlim(0, 2 * float(np.median(reached)))
    return figure


def _running_times(instances: dict[str, Curves]) -> Figure:
    seconds = {
        algorithm: [
            _seconds_to(curves[algorithm], FINAL_GAP) if algorithm in curves else np.nan
            for curves in instances.values()
        ]
        for algorithm in dict.fromkeys(name for curves in instances.values() for name in curves)
    }
    finished = [name for name, times in seconds.items() if not np.isnan(times).all()]
    figure = Figure(figsize=(9, 4.5), layout="constrained")
    axes = figure.subplots()
    places = np.arange(len(instances))
    for rank, name in enumerate(finished):
        width = 0.8 / len(finished)
        colour = f"C{list(seconds).index(name)}"  # as in the convergence plots
        left = places - 0.4 + rank * width
        axes.bar(left, seconds[name], width, align="edge", label=name, color=colour)
    axes.set_xticks(places, list(instances))
    axes.set(ylabel="seconds", title=f"Time to a relative gap of {FINAL_GAP:.0e}")
    if finished:
        axes.set_yscale("log")
        figure.legend(loc="outside right upper", frameon=False)
    return figure
