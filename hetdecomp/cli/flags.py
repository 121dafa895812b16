"""Every flag, with its help. None means that it was not given, so a settings file or the library decides.

The help is ASCII, which every terminal can show.
"""

from typing import Annotated, Any

import typer


def _flag(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def _argument(metavar: str, text: str) -> Any:
    return typer.Argument(metavar=metavar, help=text, show_default=False)


Text = str | None
Whole = int | None
# A list flag may be repeated; keeping only the last would drop a covariate in silence.
Several = list[str] | None

Files = Annotated[Several, _argument("FILE", "CSV, TSV, Excel, Stata, SPSS, SAS, R or Parquet; one row a person.")]
MTOFile = Annotated[str, _argument("FILE", "The restricted MTO file, one row a child.")]
SavedFit = Annotated[str, _argument("FIT", "A file written by --save.")]
Example = Annotated[str, _argument("mto|star", "mto: synthetic, with a known truth. star: real data.")]

Study = Annotated[Text, _flag("COLUMN", "Names each row's study. Without it, each file is one study.")]
Treatment = Annotated[Text, _flag("COLUMN", "The treatment, with two values. Required.")]
Outcome = Annotated[Text, _flag("COLUMN", "The outcome: numbers, or two values. Required.")]
Covariates = Annotated[Several, _flag("A,B,...", "Columns measured before treatment.")]
Mediators = Annotated[Several, _flag("A,B,...", "Columns measured after treatment.")]
Weights = Annotated[Text, _flag("COLUMN", "Survey weights.")]
Cluster = Annotated[Text, _flag("COLUMN", "Ids of clusters whose rows are not independent.")]
Treated = Annotated[Text, _flag("VALUE", "The treated arm, unless the column is 0/1, true/false or yes/no.")]
Event = Annotated[Text, _flag("VALUE", "The same for the event of a binary outcome.")]
Categorical = Annotated[Several, _flag("A,B,...", "Numeric columns whose numbers are only codes.")]
Studies = Annotated[Several, _flag("A,B,...", "Analyse these studies alone.")]
ExcludeStudies = Annotated[Several, _flag("A,B,...", "Leave these studies out.")]
TreatmentProbability = Annotated[
    Several, _flag("P", "Known chance of treatment: a number, a column, or STUDY=P,STUDY=P,...")
]
Missing = Annotated[Text, _flag("HOW", "Missing values: error (the default), drop, impute or weight.")]
ExampleMissing = Annotated[Text, _flag("HOW", "Missing values: drop (star's default) or impute (mto's).")]
MTOMissing = Annotated[Text, _flag("HOW", "Missing values: impute (the default), drop, weight or error.")]
Imputations = Annotated[Whole, _flag("N", "Completed data sets, with --missing impute. Default: 5.")]
MTOImputations = Annotated[Whole, _flag("N", "Completed data sets. Default: 1, as in the paper.")]

Learners = Annotated[Several, _flag("A,B,...", "Any of mean, glm, xgboost, elastic_net and mars. Default: all five.")]
Folds = Annotated[Whole, _flag("N", "Cross-fitting folds; 1 turns cross-fitting off. Default: 5.")]
Repeats = Annotated[Whole, _flag("N", "Cross-fit this many times, and average. Default: 1.")]
Seed = Annotated[Whole, _flag("N", "Fixes every random choice. Default: 0.")]
Paper = Annotated[
    bool | None,
    typer.Option(
        "--paper/--no-paper",
        help="No clipping, normalising or added columns. With --folds 1, the authors' own estimator.",
        show_default=False,
    ),
]
NJobs = Annotated[Whole, _flag("N", "Cores to use. Default: -1, all of them.")]
Checkpoint = Annotated[Text, _flag("FOLDER", "Keep finished work here, so that the same command resumes.")]
Scheduler = Annotated[Text, _flag("ADDRESS", "Run on this Dask scheduler, such as tcp://127.0.0.1:8786.")]

MissingCodes = Annotated[Several, _flag("A,B,...", "Further values that mean missing: -9,99 or, by column, age=99.")]
Encoding = Annotated[Text, _flag("NAME", "The text encoding, such as cp1250.")]
Decimal = Annotated[Text, _flag("MARK", "The decimal mark: . or ,")]
Delimiter = Annotated[Text, _flag("CHARACTER", "Between fields: one character, or tab.")]
Sheet = Annotated[Text, _flag("NAME", "The Excel sheet or R object, or its position from 1.")]
HeaderRow = Annotated[Whole, _flag("N", "The line that holds the column names, from 1.")]

Reference = Annotated[Text, _flag("STUDY", "The study that others are compared with.")]
Comparison = Annotated[Text, _flag("STUDY", "The study compared with the reference.")]
Order = Annotated[
    Several,
    _flag("ORDER", "paper (the default), shapley, or an order of case_mix,effect_modification,mediator_variability."),
]
Scale = Annotated[Text, _flag("SCALE", "difference (the default), risk_ratio or odds_ratio.")]
Level = Annotated[float | None, _flag("LEVEL", "The confidence level. Default: 0.95.")]
StudyWeights = Annotated[Several, _flag("WEIGHTS", "For tau^2: equal (the default), size, or STUDY=W,STUDY=W,...")]

Config = Annotated[Text, _flag("FILE.toml", "Read any of these settings from a file. Flags win.")]
Save = Annotated[Text, _flag("PATH", "Save the fit, for `hetdecomp report`.")]
Out = Annotated[Several, _flag("PATH", "Write a report (.html) or tables (.csv .json .md .tex). May be repeated.")]
TablesOut = Annotated[Several, _flag("PATH", "Write the tables (.csv .json .md .tex). May be repeated.")]
Format = Annotated[Text, _flag("FORMAT", "Standard output: text (the default), or only results as json or csv.")]

Sizes = Annotated[Several, _flag("N,N,...", "Rows in a data set. Default: 100,1000,5000,10000.")]
Runs = Annotated[Whole, _flag("N", "Data sets of each size. Default: 500.")]
SimulationCheckpoint = Annotated[
    Text, _flag("FOLDER", "Keep finished runs here for good. Default: a folder in this one, removed at the end.")
]

Mediator = Annotated[Text, _flag("COLUMN", "Ever attended a school that was not Title I, 0/1.")]
Race = Annotated[Several, _flag("A,B,...", "One column of categories, or several indicators.")]
Columns = Annotated[
    Several, _flag("OURS=YOURS,...", "The file's own names, such as site=CITY. gifted= leaves that covariate out.")
]
AgeBelow = Annotated[float | None, _flag("YEARS", "Keep boys younger than this at enrolment. Default: 5.")]
Disclosure = Annotated[
    bool, typer.Option("--disclosure", help="Round every figure, and give nothing about single rows.")
]
