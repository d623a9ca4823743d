import dataclasses

from covsis.common.records.result import TERM_LIST
from covsis.output.compare.comparison import compare
from covsis.output.report import plots
from covsis.output.report.summary import summary
from tests.support.random_covariance import random_result


def test_a_new_term_is_drawn_and_summarised_with_no_change_to_the_output(monkeypatch, tmp_path):
    monkeypatch.setitem(TERM_LIST, "new", dataclasses.replace(TERM_LIST["ng"], title="a new term"))
    result = random_result().select("cosebis_e")
    result = dataclasses.replace(result, total=2 * result.total, terms=result.terms | {"new": result.total})
    plots.plot_terms(tmp_path / "terms.png", result)
    plots.plot_comparison(tmp_path / "comparison.png", compare(result, result), ("A", "B"))
    titles, colours = zip(*map(plots.term_style, [*TERM_LIST, "total"]), strict=True)
    assert titles[-2] == "a new term" and len(set(colours)) == len(colours)
    names, shares = (line.split() for line in summary(result)[1:3])
    assert (names[-2], shares[-2]) == ("new", "50.0%")
