"""A replication chapter's parameter `settings`."""

import papermill
import pytest
from helpers import ROOT

from shorth.book import replication


@pytest.mark.parametrize(
    "chapter", ["olive2021", "olive2007", "thesis", "bootstrap", "dustin", "vidoni2003"]
)
def test_each_chapter_takes_settings_and_shows_them(chapter):
    path = ROOT / "notebooks" / "simulations" / f"{chapter}.ipynb"
    assert "settings" in papermill.inspect_notebook(path)
    assert "show_at_settings(tables, settings," in path.read_text()


@pytest.mark.parametrize("settings", ["n=37,50 alpha=0.1", {"n": [37, 50], "alpha": 0.1}])
def test_only_the_printed_cells_are_shown_with_a_verdict(settings, tmp_path, monkeypatch):
    shown = []
    monkeypatch.setattr(replication, "show", lambda table, *_: shown.append(table))
    monkeypatch.setattr("shorth.studies.runner._cores", lambda: 1)
    replication.show_at_settings("olive2007:1", settings, 4, 0, tmp_path)
    (table,) = shown
    assert len(table) == 16 and table["Ours"].notna().all()
    assert (table["Verdict"] != "").tolist() == ["n = 50" in group for group, _ in table.index]
