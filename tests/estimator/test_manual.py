import doctest

from benchmarks.tables import DOCS


def test_the_examples_in_the_manual_run():
    results = doctest.testfile(
        str(DOCS / "explanation/estimator.md"), module_relative=False, encoding="utf-8"
    )
    assert results.attempted > 0
    assert results.failed == 0
