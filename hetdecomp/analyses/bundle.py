"""What was asked of a fit, and the results that several sections share. Each is computed once."""

import warnings
from collections.abc import Callable, Hashable
from copy import copy
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from hetdecomp.analyses.spread.estimate import observed_spread, spread
from hetdecomp.analyses.spread.result import Spread
from hetdecomp.analyses.spread.verdict import verdict_of
from hetdecomp.decompositions import delta_decomp, delta_pairs, tau_decomp, tau_with_each_left_out
from hetdecomp.errors import HetdecompError, HetdecompWarning
from hetdecomp.inference.covariance import cells_of
from hetdecomp.notes.note import Note
from hetdecomp.results.delta import choose_pairs
from hetdecomp.results.fit import ThetaFit
from hetdecomp.results.meta_analysis import MetaAnalysis, informative_studies
from hetdecomp.results.tau import TauDecomposition, resolve_study_weights
from hetdecomp.support.arrays import Mask
from hetdecomp.support.memory import Memory

T = TypeVar("T")
# From so many studies, a saturated fit has the additive one beside it, and an additive fit lists no pairs unasked.
MANY_STUDIES = 10


class Bundle:
    """A fit, and the settings of `write_report` that were ``asked`` of it.

    They have passed `check_request`, so a refusal can only be of the data: such a result is None.

    Attributes
    ----------
    full
        Whether it is for a document, which has room for what bears on a finding, and not for the terminal.
    for_programs
        Whether its tables go to programs. They then get `everything`, with each pair split in the order asked for.
    remarks, refusals
        What computing the results warned of; and for each result that could not be given, the reason.
    unmet
        The reasons for those of the refusals that `write_report` raises.
    """

    def __init__(self, fit: ThetaFit, *, full: bool = True, for_programs: bool = False, **asked: Any) -> None:
        self._unmarked = fit
        is_marked = fit.analysis.published is not None and not for_programs
        self.fit = fit.renamed(fit.analysis.with_marks()) if is_marked else fit
        self.full = full
        self.for_programs = for_programs
        self.asked = {name: value for name, value in asked.items() if value is not None}
        self.reference = self.asked.get("reference")
        self.comparison = self.asked.get("comparison")
        self.order = self.asked.get("order", "paper")
        self.scale: str = self.asked.get("scale", "difference")
        self.level: float = self.asked.get("level", 0.95)
        self.study_weights = self.asked.get("study_weights", "equal")
        self.test: str = self.asked.get("test", "precision")
        self.remarks: list[Note] = []
        self.refusals: dict[str, str] = {}
        self.unmet: list[str] = []
        self._memory = Memory()
        self._is_beside_another = False

    def once(self, compute: Callable[[], T]) -> T:
        """The terminal, the tables for programs and the documents ask for the same results, and share them."""
        return self._memory.once(compute)

    def insist(self, compute: Callable[[], T], name: str) -> T | None:
        """`attempt`, for what was asked for by name. In Python its refusal is an error, and not only a note."""
        result = self.attempt(compute, name)
        if result is None:
            self.unmet.append(self.refusals[name])
        return result

    def attempt(self, compute: Callable[[], T], name: str | None = None) -> T | None:
        """A result that the reader would miss has a ``name``, by which a note says that it is not given."""
        result = None
        with warnings.catch_warnings(record=True, action="always", category=HetdecompWarning) as caught:
            try:
                result = self.once(compute)
            except HetdecompError as error:
                self.refusals |= {name: str(error)} if name else {}
        for warning in caught or ():
            note = getattr(warning.message, "note", None)
            if note:
                self.remarks.append(note)
            else:
                warnings.warn(warning.message, stacklevel=2)
        return result

    def for_purpose(self, *, full: bool, for_programs: bool = False) -> "Bundle":
        """A document gets any labels from the user's file. Without those, the results so far are kept."""
        fit = self._unmarked.labelled() if full else self._unmarked
        # Programs get the published studies' names without their marks.
        changes_marks = fit.analysis.published is not None and for_programs != self.for_programs
        if fit is not self._unmarked or changes_marks:
            return Bundle(fit, full=full, for_programs=for_programs, **self.asked)
        bundle = copy(self)
        bundle.full = full
        bundle.for_programs = for_programs
        return bundle

    def of(self, fit: ThetaFit) -> "Bundle":
        """The same request of another fit."""
        other = Bundle(fit, full=self.full, for_programs=self.for_programs, **self.asked)
        other._is_beside_another = True
        return other

    @property
    def everything(self) -> bool:
        """Whether to give every analysis that the fit allows, and not only those that bear on a finding."""
        return self.for_programs or bool(self.asked.get("everything"))

    def wants(self, switch: str, *, bears: Callable[[], bool]) -> bool:
        """As the ``switch`` says. Unasked, only a document has the analysis, and only if it ``bears`` on a finding."""
        if switch in self.asked:
            return bool(self.asked[switch])
        return self.full and (self.everything or bears())

    @property
    def shared(self) -> dict[str, Any]:
        """The arguments that every decomposition takes."""
        return {"scale": self.scale, "level": self.level, "order": self.order}

    @property
    def pair_order(self) -> Any:
        """For findings about two studies. In the paper's order they would change with the study that is named first."""
        return "shapley" if self.is_papers_order and not self.for_programs else self.order

    @property
    def counts_equally(self) -> bool:
        return isinstance(self.study_weights, str) and self.study_weights == "equal"

    @property
    def is_papers_order(self) -> bool:
        return isinstance(self.order, str) and self.order == "paper"

    @cached_property
    def pair(self) -> tuple[Hashable, Hashable] | None:
        """The one comparison, if there is only one."""
        if self.reference is None and len(self.fit.studies) > 2:
            return None
        pairs = choose_pairs(self.fit.studies, self.reference, self.comparison)
        if len(pairs) > 1:
            return None
        ((reference, comparison),) = pairs
        return self.fit.studies[reference], self.fit.studies[comparison]

    @cached_property
    def effects(self) -> pd.DataFrame:
        return self.fit.study_effects(self.level, self.scale)

    @cached_property
    def spread(self) -> Spread | None:
        name = "the spread" if self.fit.settings.roles.received is None else "the spread's later steps"
        return self.attempt(partial(spread, self.fit, **self._of_spread), name)

    @property
    def _of_spread(self) -> dict[str, Any]:
        return {"scale": self.scale, "level": self.level, "study_weights": self.study_weights}

    @cached_property
    def spread_of_all(self) -> Spread | None:
        """Where take-up's step leaves studies out: how far the effects of assignment differ with those studies too."""
        settings = self.fit.settings
        if settings.roles.received is None or settings.is_additive:
            return None
        wanted = resolve_study_weights(self.study_weights, self.fit.analysis.roster)
        if self.spread and self.spread.wording.n_studies == np.count_nonzero(wanted):
            return None
        return observed_spread(self.fit, **self._of_spread)

    @property
    def widest_spread(self) -> Spread | None:
        """For whatever needs only the studies' own effects."""
        return self.spread_of_all or self.spread

    def finds_spread(self) -> bool:
        """Whether the observed effects differ by more than chance."""
        widest = self.widest_spread
        return widest is not None and verdict_of(widest.tidy(), widest.wording).differs

    def finds_source(self) -> bool:
        """Whether a measured source clearly bears on differences that were found: by its share, or else by its τ²."""
        if self.spread is None or not self.finds_spread():
            return False
        if verdict_of(self.spread.tidy(), self.spread.wording).has_source:
            return True
        if self.tau is None:
            return False
        measured = self.tau.tidy().query("component in ('case_mix', 'mediator_variability')")
        return bool((measured["p_value"] <= 1 - self.level).any())

    def finds_remainder(self) -> bool:
        """Whether differences were found, and some are left once the measured sources are alike."""
        if self.spread is None or not self.finds_spread():
            return False
        return verdict_of(self.spread.tidy(), self.spread.wording).has_remainder

    @cached_property
    def delta(self) -> pd.DataFrame | None:
        """δ for each ``reference`` and ``comparison``, in the order that was asked for."""
        return self._pairs(self.order)

    @cached_property
    def averaged_delta(self) -> pd.DataFrame | None:
        """The same as means over all orders, which do not depend on which study is the reference."""
        return self._pairs("shapley")

    def _pairs(self, order: Any) -> pd.DataFrame | None:
        options = self.shared | {"order": order}
        if self.pair:
            one = self.attempt(partial(delta_decomp, self.fit, *self.pair, **options), "δ")
            return None if one is None else one.tidy().assign(reference=one.reference, comparison=one.comparison)
        if self.omits_pairs:
            return None
        every = self.attempt(partial(delta_pairs, self.fit, self.reference, **options), "δ")
        return None if every is None else every.tidy()

    @property
    def omits_pairs(self) -> bool:
        return self.fit.settings.is_additive and self.reference is None and len(self.fit.studies) >= MANY_STUDIES

    @property
    def featured_pair(self) -> tuple[Hashable, Hashable] | None:
        """The one comparison; or else, in a document, the pair with the largest estimated difference."""
        if self.pair or not self.full or self.omits_pairs:
            return self.pair
        pairs = choose_pairs(self.fit.studies, self.reference, None)
        effects = self.effects["estimate"].to_numpy()
        gaps = np.abs([effects[comparison] - effects[reference] for reference, comparison in pairs])
        if np.isnan(gaps).all():
            return None
        reference, comparison = pairs[np.nanargmax(gaps)]
        return self.fit.studies[reference], self.fit.studies[comparison]

    @cached_property
    def tau(self) -> TauDecomposition | None:
        options: dict[str, Any] = self.shared | {"study_weights": self.study_weights, "test": self.test}
        # Where the studies differ, `fragility` will most likely leave out each in turn.
        will_leave_out = not self._is_beside_another and (self.asked.get("leave_one_out") or self.finds_spread())
        estimate = tau_with_each_left_out if will_leave_out else tau_decomp
        return self.attempt(partial(estimate, self.fit, **options), "τ²")

    @cached_property
    def fragility(self) -> list[Note]:
        return self.tau.fragility() if self.tau else []

    @cached_property
    def meta(self) -> MetaAnalysis | None:
        compute = partial(self.fit.meta_analysis, self.scale, method="reml", level=self.level, prediction="full")
        return self.attempt(compute)

    @cached_property
    def in_meta_analysis(self) -> Mask:
        """By study."""
        surface = self.fit.surface(self.scale)
        return informative_studies(surface, self.fit.settings, surface.own)

    @cached_property
    def why_missing(self) -> str | None:
        """A study without an effect of its own comes first, since that is what readers miss."""
        surface = self.fit.surface(self.scale)
        cells = np.arange(len(surface.estimate))
        own = surface.why_missing(cells_of(surface.own_effects()))
        count = np.isnan(surface.estimate).sum()
        # An additive fit has a note of its own.
        if not count or self.fit.settings.is_additive:
            return None
        opening = "On this scale" if self.fit.settings.roles.received is None else "In all,"
        return (
            f"{own or surface.why_missing(cells[np.isnan(surface.estimate)][:1])} {opening} {count:,} of the "
            f"{len(cells):,} combinations of studies cannot be estimated, and the spread and τ² leave out "
            "studies until they need none of those."
        )

    @cached_property
    def on_overlap(self) -> "Bundle | None":
        """The same for the overlap population, where that is the remedy for poor overlap."""
        note = self.fit.overlap_note if self.fit.settings.roles.covariates else None
        if note and note.fields.get("can_tilt"):
            return self.of(self.fit.on_overlap())
        return None

    @cached_property
    def reasons_for_additive(self) -> list[str]:
        """What about these studies makes a saturated fit guess much."""
        notes = {note.code: note for note in self.fit.notes}
        reasons = []
        if len(self.fit.studies) >= MANY_STUDIES:
            reasons.append("the studies are many")
        if "small_arms" in notes:
            reasons.append("some arms are small")
        if "poor_overlap" in notes and notes["poor_overlap"].fields["between"]:
            reasons.append("the studies overlap poorly")
        if "no_first_stage" in notes:
            reasons.append("some study has no clear first stage")
        return reasons

    @cached_property
    def additive(self) -> "Bundle | None":
        """The same in the additive model, where there is a reason for it."""
        if self.fit.settings.is_additive or not self.reasons_for_additive:
            return None
        other = self.attempt(self.fit.additive)
        bundle = self.of(other) if other else None
        return bundle if bundle and bundle.tau else None
