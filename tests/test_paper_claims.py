"""The script behind docs/paper.md, at a tiny size."""

import runpy
from pathlib import Path

import numpy as np
import pytest

image = pytest.importorskip("matplotlib.image")
ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="module")
def script():
    return runpy.run_path(str(ROOT / "examples" / "paper_claims.py"))


def test_it_draws_the_figures_that_the_page_shows(script, tmp_path, capsys, monkeypatch):
    # Spacing the panels takes longer than drawing them.
    monkeypatch.setattr("matplotlib.figure.Figure.get_layout_engine", lambda figure: None)
    script["main"]([str(tmp_path), "--tiny"])
    assert "nan" not in capsys.readouterr().out.split()
    drawn, page = sorted(tmp_path.iterdir()), (ROOT / "docs" / "paper.md").read_text(encoding="utf-8")
    assert len(drawn) == page.count("](images/") == 5
    for path in drawn:
        assert f"](images/{path.name})" in page
        assert np.ptp(image.imread(path)[..., :3], axis=2).max() > 0.5  # only the data are in colour


def test_the_naive_diagonal_follows_proposition_1(script):
    diagonal = script["estimate"](script["simulated"]([0], 5000, 3), "naive", 0.05).diagonal()
    expected, inner = script["proposition_1"](3, 0.05, script["roughness"](0.05)), script["INNER"]
    assert diagonal[inner].mean() == pytest.approx(expected[inner].mean(), rel=0.08)


def test_the_sum_of_rho_squared_is_that_of_the_simulated_scores(script):
    rng = np.random.default_rng(0)
    rho = np.corrcoef([script["draw_scores"](rng, 6, 0.8)[:, 0] for _ in range(4000)], rowvar=False)
    assert script["rho_squared"](6, 0.8) == pytest.approx((np.sum(rho**2) - 6) / 36, rel=0.08)
