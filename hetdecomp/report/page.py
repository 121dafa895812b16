"""`write_report`: decompose, put into words, draw, and fill in the template."""

import os
from importlib import resources
from typing import Any

import jinja2

from hetdecomp.decompositions import delta_decomp, delta_pairs, tau_decomp
from hetdecomp.errors import HetdecompError
from hetdecomp.report import findings
from hetdecomp.report.methods import assumptions, methods_paragraph
from hetdecomp.report.sections import note_for_readers, sections
from hetdecomp.results.delta import DeltaDecomposition, DeltaPairs, choose_pairs
from hetdecomp.results.fit import ThetaFit
from hetdecomp.support.atomic import write_atomically
from hetdecomp.support.versions import package_version


def write_report(
    fit: ThetaFit,
    path: str | os.PathLike[str],
    *,
    reference: Any = None,
    comparison: Any = None,
    order: Any = "paper",
    scale: str = "difference",
    level: float = 0.95,
    study_weights: Any = "equal",
    title: str | None = None,
    test: str = "precision",
    explain: bool | None = None,
    groups: Any = None,
    population: Any = None,
    sensitivity: bool | None = None,
    truth: Any = None,
) -> None:
    """Write one self-contained HTML page: findings in words, tables, plots, diagnostics and methods.

    Nothing is refitted, and the page loads nothing from anywhere else.

    Parameters
    ----------
    fit
        A fit from `theta` or `load`.
    path
        The file to write. It is either replaced whole or left untouched.
    reference, comparison
        The two studies to compare. With only ``reference``, every other study is compared with it; with neither,
        every pair is. Several comparisons get simultaneous intervals.
    order, scale, level
        As in `delta_decomp` and `tau_decomp`; they apply to both.
    study_weights, test
        As in `tau_decomp`.
    title
        The page's heading. If the data are synthetic, say so here.
    """
    if not isinstance(fit, ThetaFit):
        raise HetdecompError(f"write_report needs a fit from theta() or load(); got a {type(fit).__name__}.")
    options = {"order": order, "scale": scale, "level": level}
    delta: DeltaDecomposition | DeltaPairs
    if len(choose_pairs(fit.studies, reference, comparison)) == 1:
        delta = delta_decomp(fit, reference, comparison, **options)
    else:
        delta = delta_pairs(fit, reference, **options)
    tau = tau_decomp(fit, study_weights=study_weights, test=test, **options)

    roles = fit.settings.roles
    page = _template().render(
        title=title or f"Effect of {roles.treatment} on {roles.outcome} in {len(fit.studies)} studies",
        findings=[findings.about_effects(tau), findings.about_delta(delta), findings.about_tau(tau)],
        glossary=findings.glossary(fit.settings),
        notes=list(map(note_for_readers, fit.notes)),
        assumptions=assumptions(fit.settings),
        sections=sections(delta, tau),
        methods=methods_paragraph(delta, tau),
        settings=fit.settings,
        version=package_version("hetdecomp"),
    )
    with write_atomically(path) as file:
        file.write(page.encode())


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.from_string(resources.files("hetdecomp.report").joinpath("page.html").read_text("utf-8"))
