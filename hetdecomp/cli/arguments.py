"""The arguments of `theta`, some of which take the data to make out."""

import pandas as pd

import hetdecomp as hd
from hetdecomp.cli.flags import CODING, COLUMNS, ESTIMATION, EXECUTION, SURVIVAL
from hetdecomp.cli.options import Options, pick
from hetdecomp.cli.values import Typed, items
from hetdecomp.data.binary import position_named
from hetdecomp.data.columns import read_column
from hetdecomp.data.roles import column, column_name
from hetdecomp.errors import HetdecompError


def theta_arguments(data: pd.DataFrame, options: Options) -> Options:
    arguments = pick(options, *COLUMNS, *CODING, *ESTIMATION, *EXECUTION)
    for side, given in pick(options, "treated", "untreated").items():
        if isinstance(given, Typed):
            # Without --untreated there is one treated arm, so a later --treated replaces an earlier.
            given = given if "untreated" in options else given[-1:]
            arguments[side] = [
                label
                for typed in given
                for label in ([typed] if _holds(data, options["treatment"], typed) else items(side, typed) or [typed])
            ]
    if survival := pick(options, *SURVIVAL):
        if survival.get("censored", "").lower() == "none" and not _holds(data, survival["status"], "none"):
            survival["censored"] = None
        arguments["outcome"] = hd.Survival(**survival)
    return arguments


def _holds(data: pd.DataFrame, wanted: str, label: str) -> bool:
    """Whether the library would find this label in that column. It reports any fault of the column itself, later."""
    try:
        name = column_name(data, wanted, "")
        values = read_column(column(data, name).drop_duplicates(), name, [])
        position_named(values, label, "", data.attrs.get("value_codes", {}).get(name, {}))
    except HetdecompError:
        return False
    return True
