import re
from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import hyperspy_bethe as hb

ROOT = Path(__file__).parents[1]


def code_of(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if code_of(page)]
RECIPES = ROOT / "docs/recipes.md"
PAGES.remove(RECIPES)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "manual"}
    for number, block in enumerate(code_of(page), start=1):
        exec(compile(block, f"{page.name}, block {number}", "exec"), namespace)
    plt.close("all")
    assert "hb" in namespace


@pytest.mark.filterwarnings("ignore::hyperspy_bethe.BetheWarning")
@pytest.mark.parametrize(
    "recipe", code_of(RECIPES), ids=lambda own: re.search(r"recipe_\w+", own)[0]
)
def test_a_recipe_is_short_and_draws_its_picture(recipe, data_folder, tmp_path, monkeypatch):
    assert len(recipe.splitlines()) <= 15 and "numpy" not in recipe
    monkeypatch.syspath_prepend(ROOT / "docs/examples")
    import_module("recipes").gather(data_folder, tmp_path)
    monkeypatch.chdir(tmp_path)
    exec(recipe, {})
    plt.close("all")
    (picture,) = tmp_path.glob("*.png")
    assert plt.imread(picture).std() > 0 and (ROOT / "docs/images" / picture.name).exists()


def test_every_public_name_is_in_the_reference():
    reference = (ROOT / "docs/api.md").read_text("utf-8")
    names = {*hb.__all__, *hb.signals.__all__, *hb.components.__all__}
    listed = set(re.findall(r"auto\w+:: (?:[\w.]+\.)?(\w+)", reference))
    assert listed == names - {"__version__", "signals", "components"}
    assert all(getattr(hb, name) for name in hb.__all__)
