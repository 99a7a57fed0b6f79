import time

from bayesdd.messages.progress import progress_bar
from bayesdd.studies.executors import Executor


def step(name):
    """It lasts until its line is due, which is made to be at once."""
    from bayesdd.messages import progress

    progress._FIRST_LINE = 0
    with progress_bar(f"{name}: sampling", 7, show=name != "quiet"):
        time.sleep(0.3)


def test_each_worker_prints_the_progress_of_a_long_step(capfd):
    from joblib.externals.loky import get_reusable_executor

    get_reusable_executor().shutdown()  # workers of earlier tests write elsewhere
    list(Executor(workers=2).run(step, ["first", "second", "quiet"]))
    printed = capfd.readouterr().err
    assert [f"{name}: sampling" in printed for name in ("first", "second", "quiet")] == [True, True, False]
    assert "\x1b" not in printed
