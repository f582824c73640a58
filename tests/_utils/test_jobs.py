import threading
import time
from concurrent.futures import CancelledError

import joblib
import pytest

from stcore._utils.interrupt import Gate
from stcore._utils.jobs import side_by_side
from stcore._utils.progress import progress_bar


def test_jobs_overlap_and_keep_their_order():
    meeting = threading.Barrier(2, timeout=60)
    jobs = {name: lambda name=name: (meeting.wait(), name)[1] for name in "badc"}
    assert list(side_by_side(jobs, "", 2).items()) == [(name, name) for name in "badc"]


def test_a_users_backend_keeps_the_jobs_in_their_thread():
    with joblib.parallel_config(backend="loky"):
        found = side_by_side(dict.fromkeys("ab", threading.current_thread), "", 2)
    assert set(found.values()) == {threading.current_thread()}


@pytest.mark.parametrize("error", [KeyboardInterrupt, ValueError])
def test_a_failure_ends_the_other_jobs(error):
    began, log = threading.Event(), []

    def long():
        with progress_bar("", 1) as advance:
            began.set()
            try:
                for _ in range(6000):
                    time.sleep(0.01)
                    advance(0)
            except CancelledError:
                log.append("stopped")
                raise

    def failing():
        began.wait()
        raise error

    with pytest.raises(error):
        side_by_side({"long": long, "failing": failing}, "", 2)
    assert log == ["stopped"]


def test_a_gate_waits_for_those_inside_and_turns_others_away():
    gate, inside, log = Gate(), threading.Event(), []

    def passer():
        with gate.passage():
            inside.set()
            time.sleep(0.05)
            log.append("done")

    threading.Thread(target=passer).start()
    inside.wait()
    gate.close()
    assert log == ["done"]
    with pytest.raises(CancelledError):
        passer()
