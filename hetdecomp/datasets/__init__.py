"""Example data, laws with a known truth, and the paper's simulation and Moving to Opportunity (MTO) analysis."""

from hetdecomp.datasets.mto.law import mto_truth
from hetdecomp.datasets.mto.recipe import mto_analysis
from hetdecomp.datasets.mto.result import MTOAnalysis
from hetdecomp.datasets.mto.sample import mto_sample
from hetdecomp.datasets.mto.stand_in import synthetic_mto
from hetdecomp.datasets.paper_law import paper_data, paper_truth
from hetdecomp.datasets.simulation.result import Simulation
from hetdecomp.datasets.simulation.runner import simulate
from hetdecomp.datasets.tennessee import star
from hetdecomp.datasets.truth import Truth

__all__ = [
    "MTOAnalysis",
    "Simulation",
    "Truth",
    "mto_analysis",
    "mto_sample",
    "mto_truth",
    "paper_data",
    "paper_truth",
    "simulate",
    "star",
    "synthetic_mto",
]
