"""From recorded runs to Markdown tables."""

from typing import Any

import numpy as np

from benchmarks.calibration.run import PAIRS, Cell
from hetdecomp.arrays import Floats
from hetdecomp.datasets.truth import Truth


def true_delta(theta: Floats, reference: int, comparison: int) -> Floats:
    return Truth(theta, (0, 1, 2, 3)).delta(reference, comparison).to_numpy()


def true_tau(theta: Floats) -> Floats:
    return Truth(theta, (0, 1, 2, 3)).tau().to_numpy()


def tables(results: dict[str, tuple[Cell, list[dict[str, Any]]]]) -> str:
    delta, tau, bias = [], [], []
    for name, (cell, runs) in results.items():
        label, theta = f"{name} ({len(runs):,})", cell.law.theta()
        delta.append([label, *_delta_row(theta, runs)])
        tau.append([label, *_tau_row(theta, runs)])
        if not cell.design:
            bias.append([label, *_bias_row(theta, runs)])
    return "\n\n".join(
        [
            _markdown(
                [
                    "δ: cell (runs)",
                    "Coverage",
                    "Coverage, worst pair",
                    "Simultaneous",
                    "Rejects, highest pair",
                    "Width",
                    "Overlap warning",
                ],
                delta,
            ),
            _markdown(["τ²: cell (runs)", "Truth", "Coverage", "Paper's coverage", "Rejects", "Width"], tau),
            _markdown(
                [
                    "τ²: cell (runs)",
                    "Paper's bias",
                    "Corrected bias",
                    "Its Monte Carlo SE",
                    "Removed",
                    "Removed, plain means",
                ],
                bias,
            ),
        ]
    )


def _delta_row(theta: Floats, runs: list[dict[str, Any]]) -> list[str]:
    truth = np.array([true_delta(theta, *pair) for pair in PAIRS])
    d = {key: values.reshape(len(runs), *truth.shape) for key, values in _stacked(runs, "delta").items()}
    covered = (d["conf_low"] <= truth) & (truth <= d["conf_high"])
    jointly = ((d["simultaneous_low"] <= truth) & (truth <= d["simultaneous_high"])).all(axis=(1, 2))
    return [
        _each(100 * covered.mean(axis=(0, 1)), 1),
        _each(100 * covered.mean(axis=0).min(axis=0), 1),
        f"{100 * jointly.mean():.1f}",
        _each(100 * (d["p_value"] <= 0.05).mean(axis=0).max(axis=0), 1),
        _each((d["conf_high"] - d["conf_low"]).mean(axis=(0, 1)), 2),
        f"{100 * np.mean([run['warned'] for run in runs]):.0f}",
    ]


def _tau_row(theta: Floats, runs: list[dict[str, Any]]) -> list[str]:
    truth, t = true_tau(theta).round(15), _stacked(runs, "tau")
    return [
        _each(1000 * truth, 1),
        _each(100 * ((t["conf_low"] <= truth) & (truth <= t["conf_high"])).mean(axis=0), 1),
        _each(100 * (np.abs(t["estimate"] - truth) <= 1.96 * t["std_error"]).mean(axis=0), 0),
        _each(100 * (t["p_value"] <= 0.05).mean(axis=0), 1),
        _each(1000 * (t["conf_high"] - t["conf_low"]).mean(axis=0), 1),
    ]


def _bias_row(theta: Floats, runs: list[dict[str, Any]]) -> list[str]:
    """Subtracting 2θ′Q(oracle − θ), whose mean is exactly zero, removes most of the Monte Carlo error."""
    truth, t = true_tau(theta), _stacked(runs, "tau")
    errors = np.array([run["oracle"] for run in runs]) - theta
    control = np.array([(true_tau(theta + error) - true_tau(theta - error)) / 2 for error in errors])
    paper, corrected = t["estimate"] - truth, t["corrected"] - truth

    def removed(before: Floats, after: Floats) -> str:
        return _each(100 * (1 - np.abs(after.mean(axis=0) / before.mean(axis=0))), 0)

    return [
        _each(1000 * (paper - control).mean(axis=0), 2),
        _each(1000 * (corrected - control).mean(axis=0), 2),
        _each(1000 * (corrected - control).std(axis=0) / np.sqrt(len(runs)), 2),
        removed(paper - control, corrected - control),
        removed(paper, corrected),
    ]


def _stacked(runs: list[dict[str, Any]], table: str) -> dict[str, Floats]:
    return {key: np.array([run[table][key] for run in runs]) for key in runs[0][table]}


def _each(values: Floats, decimals: int) -> str:
    return "/".join(f"{value:z.{decimals}f}" for value in values)


def _markdown(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])
