import contextlib
import io
import shutil

import numpy as np
import pytest

import mne_spectral_confounds as msc
from mne_spectral_confounds.cli import main


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main(["demo", folder]) == 0
    return folder, printed.getvalue()


def test_the_demo_recovers_what_it_planted(demo):
    folder, printed = demo
    features = msc.read_outputs(folder).features
    people = features.groupby(["method", "participant_id"])[["exponent", "true_exponent"]].mean()
    errors = np.abs(people["exponent"] - people["true_exponent"])
    assert errors["fooof"].max() < 0.07
    assert errors["irasa"].max() < 0.15  # a strong alpha peak leaks into its background
    lines = {line[:24].strip(): line for line in printed.splitlines()}
    assert "differs" in lines["theta/beta"]
    assert "no clear difference" in lines["corrected theta/beta"]
    assert str(folder / "report.html") in printed


def test_the_report_loads_in_a_browser_offline(demo):
    browser_api = pytest.importorskip("playwright.sync_api")
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("needs chromium on PATH")
    report = (demo[0] / "report.html").as_uri()
    errors, requests = [], []
    with browser_api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page()
        page.on("pageerror", errors.append)
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(report)
        widths = page.eval_on_selector_all("#content img", "all => all.map(i => i.naturalWidth)")
        titles = page.locator("#toc a").all_inner_texts()
        browser.close()
    assert errors == []
    assert [url for url in requests if not url.startswith("data:")] == [report]
    assert len(widths) >= 5
    assert min(widths) > 300
    assert (titles[0], titles[-1]) == ("Summary", "Methods")


def test_the_demo_leaves_a_study_alone(tmp_path, capsys):
    (tmp_path / "sub-01").mkdir()
    assert main(["demo", tmp_path]) == 2
    assert "a study of yours" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["sub-01"]
