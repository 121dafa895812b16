"""The library's messages name Python arguments. Here they come to name flags."""

import re

from hetdecomp.cli.flags import RESPELLED

_FLAGS = "|".join(RESPELLED)
_DIAGNOSTICS = "the diagnostics in the HTML report (--out report.html)"
_PHRASES = {
    "For every pair at once, use delta_pairs().": "--reference alone compares every other study with it.",
    "Turn clipping on, as hd.Control() does": "Turn clipping on (no --paper, and no clip = false)",
    "fit.save()": "--save",
    "(`missing_codes` does": "(--missing-codes does",
    "hd.read_data(path, missing_codes=...)": "--missing-codes",
    "the shares yourself, and use bounds()": "--outcome-share and --study-share yourself",
    "See overlap_population().": "The table of who is left shows them.",
    "Give theta() outcome=hd.Survival(time, status, horizon=[...])": "Fit with --time, --status and --horizon",
    "hd.Survival(..., horizon=[...])": "--horizon",
    "hd.Survival(..., censored=...)": "--censored",
    "hd.Survival(..., censored=1)": "--censored 1",
    "go with hd.Survival": "go with --time",
    "`censoring_hazard` smoother learners": "censoring_hazard smoother learners under [learners] in a settings file",
    "censored=None": "--censored none",
    "hd.Control.paper(rescale_weights=True)": "rescale_weights = true under [control] in a settings file",
    "disclosure=True": "--disclosure",
    "a run without disclosure": "a run without --disclosure",
    "None there leaves": "NAME= with nothing after it leaves",
    "far from treatment_probability": "far from --treatment-probability",
    "Each of sizes": "Each of --sizes",
}
_QUOTED = r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")(?!\w)"""
_PATTERN = re.compile(
    "|".join(
        [
            f"(?P<phrase>{'|'.join(map(re.escape, _PHRASES))})",
            r"(?P<diagnostics>\bdiagnostics\(\)(?:\.[a-z_]+)?)",
            r"\b(?:fit\.|hd\.)?(?P<call>on_overlap|leave_one_out|explain|sensitivity|benchmark)\(\)",
            r"`\w+=` / `(?P<both>--[\w-]+)`",
            r"\bcolumns=\{'(?P<ours>\w+)': '(?P<theirs>\w+)'\}",
            rf"(?<![\w-])(?P<key>{_FLAGS})=(?P<value>{_QUOTED}|-?\w+(?:\.\d+)?)",
            rf"`(?P<named>{_FLAGS})`",
            rf"(?:^|(?<=^Error: ))(?P<opening>{_FLAGS})(?=: |\[| must | has no | applies | draws | and comparison )",
            # Quoted text is the user's own, and is passed over.
            _QUOTED,
        ]
    )
)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def in_flags(message: str) -> str:
    return _PATTERN.sub(_respell, message)


def _respell(match: re.Match[str]) -> str:
    if match["phrase"]:
        return _PHRASES[match["phrase"]]
    if match["diagnostics"]:
        return _DIAGNOSTICS
    if match["ours"]:
        return f"--columns {match['ours']}={match['theirs']}"
    if match["key"]:
        value = match["value"]
        if value[0] in "'\"":
            # Double quotes work in every shell.
            value = value[1:-1] if re.fullmatch(r"[\w.+-]+", value[1:-1]) else f'"{value[1:-1]}"'
        return f"{flag(match['key'])} {value}"
    name = match["named"] or match["opening"] or match["call"]
    return flag(name) if name else match["both"] or match[0]
