import sys

import pytest
from PIL import Image

SIZES = {
    "table_1": None,
    "dose": 8,
    "window_width": 8,
    "silicon_k": 8,
    "tbsco3": 3,
    "phases": 8,
    "error_bars": 16,
}


@pytest.mark.expects("phases_by_noise")  # At its lowest dose, 31 % of the pixels are misplaced.
@pytest.mark.parametrize(("name", "size"), SIZES.items())
def test_example_prints_its_figures_and_saves_its_picture(
    example, name, size, tmp_path, monkeypatch, capsys
):
    options = [] if size is None else ["--size", str(size)]
    monkeypatch.setattr(sys, "argv", [name, str(tmp_path), *options])
    example(name).main()
    printed = capsys.readouterr().out
    assert "%" in printed
    assert "nan" not in printed.split()
    pictures = list(tmp_path.glob(f"paper_{name}*.png"))
    assert pictures
    for path in pictures:
        with Image.open(path) as picture:
            assert len(picture.getcolors()) > 50
