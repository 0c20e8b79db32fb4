from pathlib import Path

import pandas as pd
import pytest
from support import cli


@pytest.mark.slow
def test_case_study_shows_the_papers_trends_and_what_robustness_buys():
    outcome = cli("case-study")
    out = Path("results/case-study")
    assert outcome.status == 0
    assert "both ways" not in outcome.out

    def changes(name, key):
        table = pd.read_csv(out / f"table_{name}.csv").sort_values(key)
        others = [column for column in table if column != key and "objective" not in column]
        return table.groupby(others).objective.diff().dropna()

    assert (changes("ii", "eta") < 0).all()
    for name in ("ii", "iii", "iv", "v"):
        assert (changes(name, "gamma") > 0).all()
    for key in ("mean_alpha", "variance_alpha"):
        assert (changes("iii", key) < 0).all()
    for name, key in (("iv", "mean_bound"), ("iv", "variance_factor"), ("v", "radius")):
        assert changes(name, key).min() > -1e-6
        assert changes(name, key).max() > 1

    table = pd.read_csv(out / "robustness.csv")
    assert set(table.observations) == {10, 30, 100, 300, 1000}
    assert (table.cvar_95 > table.mean_cost).all()
    bounded = table.groupby("policy").upper_bound_share.mean()
    assert bounded["standard"] < 0.2
    assert min(bounded["moment"], bounded["wasserstein"]) > 0.9
    page = (out / "report.html").read_text(encoding="utf-8")
    assert all(f"Figure {number}" in page for number in range(1, 7))
