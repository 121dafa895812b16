"""The paper's two analyses: its simulation, and Moving to Opportunity (MTO)."""

from hetdecomp.replication.mto.recipe import mto_analysis
from hetdecomp.replication.mto.result import MTOAnalysis
from hetdecomp.replication.mto.sample import mto_sample
from hetdecomp.replication.simulation.result import Simulation
from hetdecomp.replication.simulation.runner import simulate

__all__ = ["MTOAnalysis", "Simulation", "mto_analysis", "mto_sample", "simulate"]
