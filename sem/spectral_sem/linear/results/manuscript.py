"""A fit's tables as a journal prints them."""

import math
from collections.abc import Iterable, Mapping
from html import escape

import pandas as pd

from spectral_common.wording import coverage

from ..coding import Coding
from ..formula import Term, Variable
from ..model import Model

_STYLE = (
    "body {font-family: serif; max-width: 50em; margin: 2em auto} "
    "table {border-collapse: collapse; border-block: 1px solid; margin-block: 0 2em} "
    "th {border-bottom: 1px solid} th, td {padding: 0.2em 0.7em; text-align: right} "
    "th:first-child, td:first-child {text-align: left} td + td {white-space: nowrap}"
)
_TIMES = " \N{MULTIPLICATION SIGN} "
_CHI_SQUARE = "\N{GREEK SMALL LETTER CHI}\N{SUPERSCRIPT TWO}"
_ETA_SQUARED = "\N{GREEK SMALL LETTER ETA}\N{SUPERSCRIPT TWO}"
_R_SQUARED = "R\N{SUPERSCRIPT TWO}"


def _fixed(value: float, decimals: int) -> str:
    return f"{value:z.{decimals}f}".replace("-", "\N{MINUS SIGN}")


def _as_precise_as(value: float, error: float) -> str:
    """Return a number to the second digit of its standard error, whatever its unit."""
    decimals = 1 - math.floor(math.log10(error))
    if not -6 <= decimals <= 6:
        return f"{value:.2e}".replace("-", "\N{MINUS SIGN}")
    return _fixed(value, max(decimals, 0))


def _df(value: float) -> str:
    return f"{value:.1f}".removesuffix(".0")


def _p(value: float) -> str:
    return "< .001" if value < 0.001 else f"{value:.3f}".removeprefix("0")


def _word(variable: Variable) -> str:
    return str(variable.column) if variable.function == "factor" else variable.name.replace("`", "")


def _labels(coding: Coding) -> list[str]:
    """Return the coefficients' names in words, as in "group (patient)"."""
    return [
        _TIMES.join(
            f"{variable.column} ({level})" if level else _word(variable)
            for variable, level in parts
        )
        or "Intercept"
        for parts in coding.parts
    ]


def term_labels(terms: Iterable[Term]) -> list[str]:
    """Return the terms in words, without the intercept."""
    return [_TIMES.join(_word(variable) for variable in term) for term in terms if term]


def _share(value: float) -> str:
    return _fixed(value, 3).removeprefix("0")


def _ratio(value: float) -> str:
    return f"{value:.2f}" if 0.1 <= value < 1e4 else f"{value:.2g}"


def _estimate_rows(
    tests: pd.DataFrame, alpha: float, estimate: str = "Estimate"
) -> list[dict[str, str]]:
    """Return estimates with their tests. Log odds get the interval of their odds ratio."""
    rows, interval = [], f"{coverage(alpha)} CI"
    for row in tests.itertuples():
        cells = {estimate: _as_precise_as(row.est, row.se), "SE": _as_precise_as(row.se, row.se)}
        if "odds_ratio" in tests:
            cells["OR"] = _ratio(row.odds_ratio)
            cells[interval] = f"[{_ratio(row.or_lower)}, {_ratio(row.or_upper)}]"
            cells["z"] = _fixed(row.z, 2)
        else:
            limits = (_as_precise_as(limit, row.se) for limit in (row.ci_lower, row.ci_upper))
            cells |= {interval: f"[{', '.join(limits)}]", "t": _fixed(row.t, 2), "df": _df(row.df)}
        cells["p"] = _p(row.p)
        if "p_adjusted" in tests:
            cells["Adjusted p"] = _p(row.p_adjusted)
        rows.append(cells)
    return rows


def follow_up_table(tests: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """Return contrasts or simple slopes, after the columns that say which they are."""
    labels = tests.iloc[:, : list(tests).index("est")]
    labels = labels.rename(columns={"term": "Slope of", "contrast": "Contrast"})
    labels = labels.map(lambda cell: cell if isinstance(cell, str) else f"{cell:.4g}")
    return pd.concat([labels, pd.DataFrame(_estimate_rows(tests, alpha))], axis="columns")


def standardised_table(model: Model, scores: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """Return the standardised coefficients, without the intercept."""
    table = pd.DataFrame(_estimate_rows(scores, alpha, "\N{GREEK SMALL LETTER BETA}"))
    table.insert(0, "Term", _labels(model.coding))
    return table[[bool(parts) for parts in model.coding.parts]].reset_index(drop=True)


def explained(model: Model, measures: dict[str, float]) -> str:
    """Say how much of the variance a model explains."""
    if "r2" in measures:
        return f"R squared is {measures['r2']:.3f}."
    opening = "On the scale of the log odds, R squared" if model.binomial else "R squared"
    if not model.effects:
        return f"{opening} is {measures['r2_marginal']:.3f}."
    return (
        f"{opening} is {measures['r2_marginal']:.3f} for the fixed effects (marginal), and "
        f"{measures['r2_conditional']:.3f} with the random ones (conditional)."
    )


def coefficient_table(
    model: Model, coefficients: pd.DataFrame, random: pd.DataFrame, alpha: float
) -> pd.DataFrame:
    """Return the fixed effects, and under them the random effects' deviations and correlations."""
    rows = [
        {"Term": label} | cells
        for label, cells in zip(
            _labels(model.coding), _estimate_rows(coefficients, alpha), strict=True
        )
    ]
    words: dict[str, str] = {}
    for part in model.effects:
        words.update(zip(part.names, _labels(part.coding), strict=True))
    words["(Intercept)"] = "intercept"
    for row in random.itertuples() if model.effects else ():
        if pd.isna(row.term):
            label, text = "Residual SD", _as_precise_as(row.sd, row.sd / 10)
        elif pd.isna(row.with_term):
            label = f"SD of {words[row.term]} by {row.group}"
            text = _as_precise_as(row.sd, row.sd / 10) if row.sd else "0"
        else:
            label = f"Correlation of {words[row.term]} and {words[row.with_term]} by {row.group}"
            text = "" if math.isnan(row.r) else _fixed(row.r, 2)
        rows.append({"Term": label, "Estimate": text})
    return pd.DataFrame(rows).fillna("")


def anova_table(labels: list[str], anova: pd.DataFrame) -> pd.DataFrame:
    """Return the terms' tests, with df and p corrected for sphericity if there is an epsilon."""
    table = {"Term": labels}
    if "chisq" in anova:
        table[_CHI_SQUARE] = [_fixed(value, 2) for value in anova["chisq"]]
        table["df"] = [str(df) for df in anova["df"]]
    else:
        table["F"] = [_fixed(f, 2) for f in anova["f"]]
        if "epsilon" in anova:
            pairs = anova[["df1", "df2"]].mul(anova["epsilon"], axis="index").to_numpy()
            table["df"] = [
                ", ".join(f"{df:.2f}".removesuffix(".00") for df in two) for two in pairs
            ]
            table["\N{GREEK SMALL LETTER EPSILON}"] = [_share(value) for value in anova["epsilon"]]
        else:
            table["df"] = [
                f"{one}, {_df(two)}" for one, two in anova[["df1", "df2"]].itertuples(False)
            ]
    table["p"] = [_p(p) for p in anova.get("p_corrected", anova["p"])]
    for column, name in (("partial_eta2", "Partial"), ("ges", "Generalised")):
        if column in anova:
            table[f"{name} {_ETA_SQUARED}"] = [_share(share) for share in anova[column]]
    return pd.DataFrame(table)


def comparison_table(steps: pd.DataFrame) -> pd.DataFrame:
    """Return nested models, each with its test against the one before."""
    rows: list[dict[str, str]] = []
    for row in steps.itertuples():
        cells = {"Model": row.model, "Parameters": str(row.n_parameters)}
        cells |= {"AIC": _fixed(row.aic, 1), "BIC": _fixed(row.bic, 1)}
        if "r2" in steps:
            cells[_R_SQUARED] = _share(row.r2)
        else:
            cells["Log-likelihood"] = _fixed(row.loglik, 2)
        if rows and "r2" in steps:
            cells[f"\N{GREEK CAPITAL LETTER DELTA}{_R_SQUARED}"] = _share(row.r2_change)
            cells |= {"F": _fixed(row.statistic, 2), "df": f"{row.df:.0f}, {row.df2:.0f}"}
        elif rows:
            cells |= {_CHI_SQUARE: _fixed(row.statistic, 2), "df": f"{row.df:.0f}"}
        rows.append(cells | {"p": _p(row.p)} if rows else cells)
    return pd.DataFrame(rows).fillna("")


def correlation_table(correlations: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """Return repeated-measures correlations."""
    rows = [
        {
            "Measures": f"{row.x} with {row.y}",
            "r": _fixed(row.r, 2),
            f"{coverage(alpha)} CI": f"[{_fixed(row.ci_lower, 2)}, {_fixed(row.ci_upper, 2)}]",
            "df": str(row.df),
            "p": _p(row.p),
            "Adjusted p": _p(row.p_adjusted),
        }
        for row in correlations[correlations["status"] == "ok"].itertuples()
    ]
    return pd.DataFrame(rows)


def page(title: str, tables: Mapping[str, pd.DataFrame], notes: Iterable[str]) -> str:
    """Return tables, by their captions, and notes as a page that a word processor opens."""
    return "\n".join(
        [
            f'<!DOCTYPE html>\n<meta charset="utf-8">\n<title>{escape(title)}</title>',
            f"<style>{_STYLE}</style>\n<p><b>{escape(title)}</b></p>",
            *(
                f"<p><i>{escape(caption)}</i></p>\n{table.to_html(index=False, border=0)}"
                for caption, table in tables.items()
                if len(table)
            ),
            f"<p><i>Note.</i> {escape(' '.join(notes))}</p>",
        ]
    )
