"""report.html, as text and in a real browser."""

import base64
import html
import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import zonotube
from support import EXAMPLES, example, tool
from support.logged import known_plant
from support.planned import planned_design, planned_spec
from support.proof import small
from support.stored import named
from zonotube.cli import main
from zonotube.offline.errors import NotCertifiable
from zonotube.offline.logs import read_transitions
from zonotube.offline.spec.reader import read_spec
from zonotube.report import write_refusal, write_report

HOSTILE = ("<script>alert(1)</script>", "$\\x$ */ 温度", '"><img src=x>')
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]


@pytest.fixture(scope="module")
def browse():
    """Opens a report, which must load whole, with no error and no request for anything else."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=tool("chromium"), args=OFFLINE)

        def opened(path):
            page, events = browser.new_page(offline=True), []
            for event in ("console", "pageerror", "dialog", "request"):
                page.on(event, lambda what: events.append(getattr(what, "url", what)))
            page.goto(path.as_uri())
            assert [event for event in events if not str(event).startswith("data:")] == [
                path.as_uri()
            ]
            assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
            assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
            return page

        yield opened
        browser.close()


@pytest.fixture
def no_compiler(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")


def figure_texts(path):
    """The text of each figure, which must be well-formed XML."""
    images = re.findall(r"data:image/svg\+xml;base64,([^\"]+)", path.read_text("utf-8"))
    return ["".join(ElementTree.fromstring(base64.b64decode(each)).itertext()) for each in images]


@pytest.mark.parametrize("name", ["radiator", "rover"])
def test_a_certified_design(name, browse, tmp_path):
    design = example(name)
    path = write_report(design, tmp_path)
    page = browse(path)
    assert page.locator("h2").all_inner_texts()[:8] == [
        "Certified",
        "What you get",
        "What it assumes",
        "Fit and residuals",
        "What was learned",
        "The margin that each limit has left",
        "Layered sets and feasible region",
        "A closed-loop run",
    ]
    text = page.inner_text("body")
    assert text.index("The plant is linear") < text.index("Fit and residuals")
    assert "0 violations" in text
    assert design.hash in text
    fit, response, free, sets, run = figure_texts(path)
    assert "noise bound" in fit
    assert "rises by 1" in response
    assert "free run" in free
    assert "feasible region" in sets
    assert ("slice" in sets) == (name == "rover")
    assert "tube" in run
    assert [entry.name for entry in tmp_path.iterdir()] == ["report.html"]


def test_a_learned_design_that_tracks(browse, tmp_path):
    design = named("estimated")
    page = browse(write_report(design, tmp_path))
    text = page.inner_text("body")
    order = [
        "Certified, on an estimate",
        "The setpoints that can be held",
        "beside a tuned PI",
        "rise time",
        "phase margin",
        "What it assumes",
        "That allows a miss rate of up to",
        "What was learned",
        "x0 has momentum",
        "Step response",
        "Free run on held-out rows",
        "A step raises it",
        "change(x0)[-1]",
        "What is assumed, and not proven",
    ]
    places = [text.index(words) for words in order]
    assert places == sorted(places)
    assert text.count("Held-out test") == 1
    assert f"{design.tracking.setpoints.upper[0]:.4g}" in text
    assert "`" not in text
    assert "after the load" in figure_texts(tmp_path / "report.html")[0]


@pytest.mark.parametrize(
    ("name", "phrases"),
    [
        ("rooms/rigid", ["the constraints and the rate limits", "Q1 + Q2 ≤ 130", "T1 − T2 ≤ 5"]),
        ("servo/tracking", ["measured or not", "observer needs up to", "the estimate's error"]),
    ],
)
def test_the_page_names_what_a_design_keeps(name, phrases, no_compiler, tmp_path):
    text = html.unescape(write_report(named(name), tmp_path).read_text("utf-8"))
    assert [phrase for phrase in phrases if phrase not in text] == []


def test_a_planner_and_its_fallback_are_told_apart(no_compiler, tmp_path):
    design = planned_design("mass", horizon=17)
    text = " ".join(write_report(design, tmp_path).read_text("utf-8").split())
    assert design.fallback_horizon != 17
    assert "horizon</dt><dd>17 steps" in text
    assert f"terminal set of some steady state in {design.fallback_horizon} steps" in text
    assert text.index("response time") < text.index("guardrail") < text.index("What it assumes")
    gain = design.planner.gain[0, 0] * design.scale.u[0] / design.scale.x[0]
    assert f"−{-gain:.5g}" in text.partition("the planner corrects")[2].partition("fallback")[0]


@pytest.mark.parametrize("kept", [True, False])
def test_the_page_says_what_holds_between_samples(kept, no_compiler, tmp_path):
    spec = planned_spec("mass", between_samples=kept)
    spec["model"] = {"continuous": True, "A": [[0, 1], [-4, -1]], "B": [[0], [4]], "c": [0, 40]}
    design = zonotube.design(spec)
    text = html.unescape(write_report(design, tmp_path).read_text("utf-8"))
    assert ("between them too" in text) == ("for the time between" in text) == kept
    assert [note for note in design.notes if note not in re.sub("</?code>", "`", text)] == []


def test_polynomial_constraints_are_shown_as_written(no_compiler, tmp_path):
    path = write_report(named("curved"), tmp_path)
    assert "<code>y - 0.3*x^2 &lt;= 1</code>" in path.read_text("utf-8")
    assert "forbidden" in figure_texts(path)[0]


def test_nothing_of_a_best_effort_passes_for_a_proof(browse, tmp_path):
    random = np.random.default_rng(0)
    u, x = random.uniform(-1, 1, 200), [0.0]
    for step, value in enumerate(u[:-1]):
        x.append(0.8 * x[-1] + 0.3 * value + random.uniform(-0.02, 0.02) + 1.5 * (step % 50 == 25))
    spec = known_plant([[0.8]], [[0.3]], 0.0, 1.0, 1.0) | {"edition": 3, "model": {}, "noise": {}}
    design = zonotube.design(spec, data={"x0": x, "u0": u}, best_effort=True)
    page = browse(write_report(design, tmp_path))
    text = page.inner_text("body")
    assert page.title().endswith("best effort, not certified")
    assert page.locator("h2").first.inner_text() == "Best effort: not certified"
    assert page.locator(".good").count() == 0
    assert "the planner alone" in text and "fallback" not in text and "guardrail" not in text
    assert not re.search(r"(?<!not )(?<!un)certified|proven|feasible", text, re.IGNORECASE)
    # Each of the four kicks is half as large again as the limit.
    left, steps = re.search(r"the limits are left in (\d+) of (\d+) steps", text).groups()
    assert 4 <= int(left) <= 12
    assert int(steps) == len(design.transitions.x)


def test_a_refusal_from_the_command_line(browse, tmp_path):
    spec = str(EXAMPLES / "weather.toml")
    assert main(["design", spec, "--set", "noise.bound=[0.3, 0.03]", "-o", str(tmp_path)]) == 3
    text = browse(tmp_path / "report.html").inner_text("body")
    assert text.index("Not certified") < text.index("--set") < text.index("What each limit")
    assert text.index("Fit and residuals") < text.index("--best-effort")
    assert "noise bound" in figure_texts(tmp_path / "report.html")[0]


def test_hostile_names_stay_text(browse, tmp_path):
    design = example("radiator")
    first, second = (
        replace(signal, name=name, unit="<b>\x07")
        for signal, name in zip(design.states, HOSTILE, strict=False)
    )
    design = replace(design, name=HOSTILE[2], states=(first, second), notes=HOSTILE)
    path = write_report(design, tmp_path)
    page = browse(path)
    assert page.locator("script").count() == 0
    assert page.locator("img").count() == 5
    assert page.inner_text("h1") == HOSTILE[2]
    assert all(name in page.inner_text("table >> nth=1") for name in HOSTILE[:2])
    assert all(name in text for name in HOSTILE[:2] for text in figure_texts(path))


def test_without_a_compiler_the_rest_is_written(no_compiler, tmp_path):
    path = write_report(small("line"), tmp_path)
    assert "could not be compiled" in path.read_text("utf-8")
    (sets,) = figure_texts(path)
    assert "feasible region" in sets
    assert "level (m)" in sets


def test_an_estimate_is_in_the_verdict(no_compiler, tmp_path):
    design = small("known")
    estimated = replace(design, noise=replace(design.noise, estimated=True))
    assert "Certified, on an estimate" in write_report(estimated, tmp_path).read_text("utf-8")


def test_a_broken_proof_is_not_called_certified(no_compiler, tmp_path):
    design = small("known")
    text = write_report(replace(design, gain=design.gain / 2), tmp_path).read_text("utf-8")
    assert "Not certified" in text
    assert "Certified" not in text


def test_a_refusal_without_a_diagnosis(tmp_path):
    spec = read_spec(EXAMPLES / "radiator.toml")
    text = write_refusal(spec, NotCertifiable("a < b"), tmp_path).read_text("utf-8")
    assert "a &lt; b" in text
    assert "<img" not in text


def test_a_long_log_that_determines_no_model_is_drawn_small(tmp_path):
    spec = read_spec(EXAMPLES / "radiator.toml")
    log = read_transitions(spec)
    rows = np.arange(100_000) % len(log.x)
    log = replace(
        log, x=log.x[rows], u=np.ones((len(rows), 1)), d=log.d[rows], x_next=log.x_next[rows]
    )
    path = write_refusal(spec, NotCertifiable("still", "excitation"), tmp_path, log)
    assert "do not determine a model" in path.read_text("utf-8")
    assert "T_mr" in figure_texts(path)[0]
    assert path.stat().st_size < 200_000
