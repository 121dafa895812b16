# %% [markdown]
# # Times to an event: two breast-cancer cohorts
#
# Women with node-positive breast cancer were followed after surgery in Rotterdam, and in a trial of the German Breast
# Cancer Study Group (GBSG). Some had hormonal therapy. **Does it lower the risk of recurrence or death by as much in
# both cohorts? If not, is that due to the women, or to something else?**
#
# The outcome is a time, and for many women it is censored: follow-up ended first.
# [Two trials](1_two_studies.ipynb) introduces the method, and [the manual](../docs/survival.md) has the details.
#
# The data are real. They come from the R package survival (Therneau), and are those that Royston and Altman (2013)
# used to validate a prognostic model. To get them, install hetdecomp with its `examples` extra.

# %%
import matplotlib.pyplot as plt
import numpy as np

import hetdecomp as hd

women = hd.datasets.breast_cancer()
women["years"] = women["days"] / 365.25
women.head(3).T  # .T transposes, like t()

# %% [markdown]
# ## Who was followed, and for how long
#
# A **horizon** turns a time into a question with a plain answer: what share had a recurrence or died within five
# years? Every arm of every study must still have people under follow-up then.

# %%
women["censored_early"] = (women["recurred_or_died"] == 0) & (women["years"] < 5)
women["at_risk"] = women["years"] >= 5
by_arm = women.groupby(["cohort", "hormonal_therapy"], observed=True)
by_arm.agg(
    women=("age", "size"),
    age=("age", "mean"),
    grade_3=("grade_3", "mean"),
    censored_early=("censored_early", "mean"),
    at_risk=("at_risk", "sum"),
).round(2)

# %% tags=["prose"]
from IPython.display import Markdown

shares = women.groupby("cohort", observed=True)[["censored_early", "grade_3"]].mean()
Markdown(f"""
In GBSG {shares.loc["GBSG", "censored_early"]:.0%} were censored before five years, and in Rotterdam
{shares.loc["Rotterdam", "censored_early"]:.0%}. Counting them as free of events would lower GBSG's risks far more than
Rotterdam's. Dropping them, or calling their outcome missing, would raise them: a woman with an early recurrence is
always seen, and one without must be followed for all five years. Either way censoring would pass for a difference
between the cohorts.

Treated women are older in both cohorts, so the arms need adjusting too. And {shares.loc["Rotterdam", "grade_3"]:.0%} of
Rotterdam's tumours are of grade 3, against {shares.loc["GBSG", "grade_3"]:.0%} of GBSG's.
""")

# %% [markdown]
# ## What we assume
#
# - **The covariates account for who was treated.** In Rotterdam this was not randomised, and we leave out chemotherapy
#   and the year of surgery, which the GBSG data lack. So the results illustrate the method, and are no guide to
#   treatment.
# - **Censoring says nothing about prognosis,** among women of the same cohort, arm and covariates.
# - **Each variable means the same in both cohorts.** So large a gap in grade may come from how tumours were graded.
#
# There is no mediator here, so the difference splits in two: case mix and effect heterogeneity.
#
# ## Fit
#
# `hd.Survival` takes the place of the outcome's name, like `Surv()` in R. With several horizons the hazards are fitted
# once, and the fit is at the latest. Three covariates are very skewed, so we take their logarithms.

# %% tags=["parameters"]
learners = ["mean", "glm", "mars"]

# %%
skewed = ["nodes", "progesterone", "oestrogen"]
women[skewed] = np.log1p(women[skewed])
analysis = {
    "study": "cohort",
    "treatment": "hormonal_therapy",
    "covariates": ["age", "postmenopausal", "size", "grade_3", *skewed],
    "learners": learners,
}
outcome = hd.Survival(time="years", status="recurred_or_died", horizon=[1, 2, 3, 4, 5])
fit = hd.theta(women, outcome=outcome, **analysis)
fit

# %% [markdown]
# Each curve is a cohort's risk had all its women been treated, or none. `fit.curves()` has the numbers, with
# Kaplan–Meier's beside them.

# %% alt="Adjusted risk of recurrence or death by cohort and arm, at one to five years"
fit.plot("curves")
plt.show()

# %%
five_years = fit.curves().query("horizon == 5").set_index(["study", "arm"])
five_years[["estimate", "conf_low", "conf_high", "unadjusted", "at_risk"]].round(3)

# %% [markdown]
# ## Do the effects differ?

# %%
delta = hd.delta_decomp(fit, reference="Rotterdam", comparison="GBSG")
parts = delta.tidy().set_index("component")
parts.round(3)

# %% [markdown]
# There is no evidence that they do. The two parts are far less certain than their sum, since each needs the effect
# under GBSG's conditions among women like Rotterdam's. GBSG has few of those, and fewer still who were followed for
# five years, so the weights for case mix and for censoring multiply. `fit.diagnostics()` lists those who count most.
# Keeping to the kinds of women that both cohorts have asks a narrower question, and answers it more precisely:

# %%
common = hd.delta_decomp(fit.on_overlap(), reference="Rotterdam", comparison="GBSG")
common.tidy().set_index("component").round(3)

# %% [markdown]
# ## Over time
#
# `fit.at(2)` is the same fit at two years, and works wherever `fit` does. But trying horizons until one is significant
# finds differences that are not there. `delta_over_time` gives each component a band that holds at all the horizons at
# once.

# %% alt="Effect heterogeneity between the cohorts at one to five years, with a simultaneous band"
over_time = hd.delta_over_time(fit, reference="Rotterdam", comparison="GBSG")
over_time.plot("effect_heterogeneity")
plt.show()

# %% tags=["prose"]
smallest = over_time.tidy().nsmallest(1, "p_value").iloc[0]
Markdown(f"""
The smallest p-value in the table is {smallest["p_value"]:.3f}, for {smallest["component"].replace("_", " ")} at
{smallest["horizon"]:.0f} years. Alone it might tempt us. Every band includes zero throughout.
""")

# %% [markdown]
# ## Time gained
#
# A risk ignores when the event came. The **restricted mean time** does not: it is the mean number of the first five
# years that a woman lives without a recurrence. Here a positive effect is a benefit.

# %%
outcome = hd.Survival(time="years", status="recurred_or_died", horizon=5, measure="rmst")
gained = hd.theta(women, outcome=outcome, **analysis).study_effects().set_index("study")
gained.round(2)

# %% [markdown]
# ## What to conclude


# %% tags=["prose"]
def worded(row, times=100):
    estimate, low, high = (times * row[name] for name in ("estimate", "conf_low", "conf_high"))
    return f"{estimate:.1f} ({low:.1f} to {high:.1f})".replace("-", "−")


effects = fit.study_effects().set_index("study")
Markdown(f"""
> With hormonal therapy, the adjusted five-year risk of recurrence or death differed by
> {worded(effects.loc["Rotterdam"])} percentage points in Rotterdam and by {worded(effects.loc["GBSG"])} in GBSG (95%
> intervals; doubly robust for censoring). The months gained without either, within five years, were
> {worded(gained.loc["Rotterdam"], 12)} and {worded(gained.loc["GBSG"], 12)}. The cohorts' risk differences were
> {worded(parts.loc["total"])} points apart (GBSG minus Rotterdam). We found no evidence of a difference at any of five
> yearly horizons, and the data do not exclude a large one.
""")

# %% tags=["claims"]
assert (effects["conf_high"] < 0).all() and (gained["conf_low"] > 0).all()
assert parts.loc["total", "p_value"] > 0.1
assert (parts["std_error"].iloc[1:] > 1.5 * parts.loc["total", "std_error"]).all()
assert (common.tidy()["std_error"].to_numpy()[1:] < parts["std_error"].iloc[1:]).all()
assert over_time.tidy().eval("simultaneous_low < 0 < simultaneous_high").all() and smallest["p_value"] < 0.1
assert (by_arm["age"].mean().unstack().diff(axis=1)[1] > 0).all()
