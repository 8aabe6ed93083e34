import base64
import io
import json
from html.parser import HTMLParser

import hyperspy.api as hs
import matplotlib.image
import numpy as np
import pytest

import hyperspy_bethe as hb
from hyperspy_bethe._results.summary import with_error

MARKUP = '</title><script>alert("x")</script> & $\\bad$'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.by_id = [], "", {}
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data
        if self.tags:
            self.by_id.setdefault(self.tags[-1][1].get("id"), data)


def report(result, folder):
    result.to_html(folder / "report.html")
    return Page(folder / "report.html")


@pytest.fixture
def made():
    return hb.simulate({"Ti": 300, "O": 600}, shape=(2, 3), energy_range=(380, 750))


@pytest.mark.expects("no_edge_in_range")
def test_the_report_is_complete_and_self_contained(made, tmp_path):
    result = hb.quantify(made.core_loss, ["Ti", "O", "Cu"], low_loss=made.low_loss)
    page = report(result, tmp_path)
    value, error = (signal.data.item() for signal in result.average().atomic_percent("Ti"))
    assert with_error(value, error) in page.text
    assert result.settings["warnings"]
    shown = page.text.split("Every setting")[0]
    assert all(warning in shown for warning in result.settings["warnings"])
    assert json.loads(page.by_id["settings"]) == json.loads(json.dumps(result.settings))
    links = [a[key] for _, a in page.tags for key in ("src", "href") if key in a]
    assert len(links) == 2
    for link in links:
        kind, data = link.split(",")
        assert kind == "data:image/png;base64"
        assert matplotlib.image.imread(io.BytesIO(base64.b64decode(data))).std() > 0


@pytest.mark.expects("short_tail", "large_model_error")
def test_a_caveat_stands_under_its_element_and_the_printed_result_fits_a_screen(made, tmp_path):
    result = hb.quantify(made.core_loss.isig[:615.0], low_loss=made.low_loss)
    (caveat,) = (own for own in result.diagnostics if own.code == "short_tail")
    text = report(result, tmp_path).text
    assert text.index("O_K") < text.index(caveat.message) < text.index("Ti_L")
    assert len(repr(result).splitlines()) <= 30


def test_no_digit_is_printed_that_the_error_makes_false():
    found = with_error(12345.6, 789), with_error(0.123456, 0.0123), with_error(-0.001, 0.5)
    assert found == ("12350 ± 790", "0.123 ± 0.012", "0.00 ± 0.50")


def test_text_from_the_user_is_escaped(made, tmp_path):
    signal = made.core_loss.inav[0, 0]
    signal.metadata.General.title = MARKUP
    pattern = signal.deepcopy()
    pattern.data = np.exp(-(((np.arange(pattern.data.size) - 40) / 9) ** 2))
    page = report(hb.quantify(signal, references={MARKUP + "\nimport os": pattern}), tmp_path)
    assert "script" not in dict(page.tags) and f"quantification of {MARKUP}" in page.text
    assert "\nimport os" not in page.by_id["repeat"]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "unconstrained", "gain": 2.0, "correlation": (0.3,), "dark_offset": True},
        {"method": "excluded", "fine_structure_width": 40, "GOS": "hydrogenic"},
        {"method": "conventional", "integration_window": 45, "collection_angle": 30},
        {
            "loss_function": "ML-poisson",
            "onsets": {"O_K": 530.3},
            "fine_structure_step": {"Ti_L": 3},
            "energy_range": (400, 720),
            "signal_mask": np.arange(371) // 6 == 50,
            "navigation_mask": np.eye(2, 3, dtype=bool),
        },
    ],
)
def test_the_call_in_the_report_repeats_the_result(made, options, tmp_path):
    result = hb.quantify(made.core_loss, low_loss=made.low_loss, **options)
    signal = made.core_loss.deepcopy()
    # The call must not lean on the metadata.
    del signal.metadata.Acquisition_instrument, signal.metadata.Sample
    scope = {"signal": signal, "low_loss": made.low_loss}
    scope["navigation_mask"] = options.get("navigation_mask")
    exec(report(result, tmp_path).by_id["repeat"], scope)
    for element in ("Ti", "O"):
        pairs = zip(
            scope["result"].areal_density(element), result.areal_density(element), strict=True
        )
        for again, first in pairs:
            np.testing.assert_allclose(again.data, first.data, rtol=1e-6)


def test_no_file_is_replaced_unasked_and_no_input_at_all(made, tmp_path):
    made.core_loss.inav[0, 0].save(tmp_path / "input.hspy")
    result = hb.quantify(hs.load(tmp_path / "input.hspy"))
    path = tmp_path / "report.html"
    path.write_text("mine")
    with pytest.raises(FileExistsError):
        result.to_html(path)
    assert path.read_text() == "mine"
    result.to_html(path, overwrite=True)
    assert "Composition" in Page(path).text
    with pytest.raises(ValueError, match="input"):
        result.to_html(tmp_path / "input.hspy", overwrite=True)
