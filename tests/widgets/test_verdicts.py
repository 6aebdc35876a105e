"""A panel's verdict states the worst, and its advice can be followed."""

import html
import re

import pytest

import slimlab as sl
from slimlab.core.results import Check, Move, Verdict
from slimlab.markov import remedies
from slimlab.markov.remedies import because
from slimlab.widgets import ModelPanel, Panel, agreement, choice, slider, steps


def nothing(figure, result):
    pass


def showing(result, **controls):
    return Panel(lambda **_: result, nothing, controls)


def estimate(error, remedy=""):
    return Verdict((Check("residual", 1, 2, ""), Check("estimated error", error, 0.02, remedy)))


def text(panel):
    panel.wait()
    return html.unescape(panel.status.value)


def sentence(panel):
    return re.search("<summary>(.*)</summary>", text(panel))[1]


def test_the_verdict_advises_only_what_the_controls_can_do():
    panel = showing(
        {"x": estimate(0.3, remedies.FOR_GIVEN_STEPS), "subjects": {"x": "the wave"}},
        rank=steps("bond size", 2, [1, 2, 4, "auto"]),
        tau=steps("step τ", 1, [0.5, 1]),
        method=choice("scheme", {"Euler": "implicit_euler", "best": "auto"}),
    )
    reason = "⚠ Do not trust the wave: its estimated error is 0.3 (limit 0.02)"
    advice = "“best” as the “scheme”, a higher “bond size” or a shorter “step τ”"
    assert sentence(panel) == f"{reason}; try {advice}."
    for rank in 4, "auto":
        assert sentence(panel.set(rank=rank, tau=0.5, method="auto")) == f"{reason}."


def test_less_accuracy_is_a_larger_number():
    remedy = because("The ranks grow too high", "ask for less accuracy", Move.LESS_ACCURACY)
    panel = showing(
        {"x": estimate(0.3, remedy)}, accuracy=steps("accuracy", 0.02, [0.01, 0.02, 0.1])
    )
    assert sentence(panel).endswith("try a larger number for “accuracy”.")
    assert "try" not in sentence(panel.set(accuracy=0.1)) and "ranks grow too high." in text(panel)


def test_a_plain_remedy_is_shown_as_text_and_not_searched():
    verdict = agreement("x", 1, 0.1, remedy="Lower the <b>rank</b>.")
    panel = showing({"x": verdict}, rank=slider("rank", 2, 1, 4))
    assert "try" not in sentence(panel) and "Lower the &lt;b&gt;rank" in panel.status.value


def test_more_states_are_advised_only_where_they_can_be_given(tmp_path):
    model = sl.model_text("epidemic")
    system = sl.ReactionSystem([3], [sl.Reaction(+1, 5.0)])
    result = {"run": sl.evolve(system.generator(), system.point_mass([0]), t_end=1)}
    assert "is full" in text(showing(result)) and "states" not in text(showing(result))
    assert "try a larger “size”." in text(showing(result, n=slider("size", 3, 2, 9)))
    panel = ModelPanel(lambda *_, **__: result, nothing, {"m": model}, {})
    assert "more states in the model's text" in text(panel)
    sl.save(result["run"], tmp_path / "run.slim")
    assert "give the cells more states" in text(showing({"run": sl.load(tmp_path / "run.slim")}))


@pytest.mark.parametrize("order", [1, -1])
def test_the_verdict_states_the_worst(order):
    def of(**verdicts):
        subjects = {name: name[0].upper() for name in verdicts}
        return showing(dict(list(verdicts.items())[::order]) | {"subjects": subjects})

    assert "at most 0.002:" in sentence(of(a=estimate(7e-6), b=estimate(0.002)))
    assert "from y is 0.3" in sentence(of(a=agreement("x", 0.1, 1), b=agreement("y", 0.3, 1)))
    assert "its estimated error is 0.6" in sentence(of(a=estimate(0.1), a2=estimate(0.6)))
    both = of(a=estimate(0.1), b=agreement("x", 0.6, 0.05), c=estimate(0.001))
    assert (
        sentence(both) == "⚠ Do not trust B or A: for B, the difference from x is 0.6 (limit 0.05)."
    )
    assert "for B" in sentence(of(a=estimate(9), b=estimate(float("nan"))))


def test_the_verdict_leads_with_the_estimate_and_outlasts_saving(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    panel = showing(
        {"a": agreement("x", 0, 1), "b": Verdict(estimate(0.004).checks, ("<A leak.>",))}
    )
    assert sentence(panel).startswith("✓ Estimated error 0.004")
    panel._save()
    assert "&lt;A leak.&gt;" in panel.status.value and "Saved as" in panel._footer.notice.value


def test_no_tick_without_a_check():
    assert "✓" not in text(showing({}))


def test_a_wait_and_a_leading_mode_are_named():
    system = sl.ReactionSystem([3], [sl.Reaction(+1, 1.0, name="birth"), sl.Reaction(-1, 2.0)])
    mode = sl.leading_mode(system.generator(tilt={"birth": 0.2}))
    said = sentence(showing({"wait": sl.first_passage(system, [0], {0: 2}), "mode": mode}))
    assert "the wait and the leading mode passed" in said
