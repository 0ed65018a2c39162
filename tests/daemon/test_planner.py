from dataclasses import replace
from datetime import timedelta
from itertools import count

from hypothesis import given
from hypothesis import strategies as st

from daemon.planner import Policy, State, plan
from daemon.state.records import AvailableModels, Basis, Delivery, Failure, Feed, LeadHistory, Snapshot
from pqpf_core import Method
from pqpf_core.storage.patterns import Times
from pqpf_core.times import HOUR
from pqpf_core.windows import ForecastKey
from tests.support.grib import INIT

SECOND = timedelta(seconds=1)
SEEN = INIT + 2 * HOUR
POLICY = Policy(settle=SECOND, patience=60 * SECOND, humidity_wait=600 * SECOND, humidity_delay=0 * HOUR, attempts=3)
V1 = AvailableModels("v1", {"v1"})
SERIALS = count(1)


def rain(lead, init=INIT, feed=Feed.PRECIPITATION, **more):
    serial = next(SERIALS)
    return Delivery(f"file{serial}", "1", Times(init, init + lead * HOUR), feed, serial, SEEN, **more)


def gfs(lead, init=INIT, **more):
    return rain(lead, init, Feed.HUMIDITY, **more)


def decision(deliveries, history=None, *, lead=1, models=V1, pinned=None, after=10):
    snapshot = Snapshot(deliveries, {ForecastKey(INIT, lead): history or LeadHistory()}, {INIT: pinned})
    return plan(snapshot, models, POLICY, SEEN + after * SECOND).decisions[ForecastKey(INIT, lead)]


def made(*deliveries, model="v1"):
    return LeadHistory(Basis(max(delivery.serial for delivery in deliveries), model))


@given(st.permutations([rain(lead, INIT - age * HOUR) for age in (0, 1) for lead in (0, 1, 2, 48, 49)]))
def test_newest_run_goes_first_whatever_the_order_of_arrival(deliveries):
    jobs = plan(Snapshot(deliveries), AvailableModels(), POLICY, SEEN + HOUR).jobs
    assert [(job.init_time, job.lead_hours) for job in jobs] == [
        (INIT - age * HOUR, lead) for age in (0, 1) for lead in (1, 2, 48)
    ]


def test_first_products_go_before_revisions():
    snapshot = Snapshot([rain(1), rain(1, INIT - HOUR)], {ForecastKey(INIT, 1): LeadHistory(Basis(0, None))})
    assert [job.init_time for job in plan(snapshot, AvailableModels(), POLICY, SEEN + HOUR).jobs] == [INIT - HOUR, INIT]


def test_file_must_settle_first():
    assert decision([rain(1), gfs(1)], after=0).until == SEEN + SECOND


def test_humidity_is_waited_for_and_then_done_without():
    files = [rain(1)]
    assert decision(files).until == SEEN + 600 * SECOND
    assert decision(files, after=600).job.choice.explanation == "no humidity"
    assert decision(files, models=AvailableModels()).job.choice.explanation == "no weights"


def test_reference_is_upgraded_when_humidity_or_weights_come():
    hour, humidity = rain(1), gfs(1)
    assert decision([hour], made(hour), pinned="v1").state is State.DONE
    assert decision([hour, humidity], made(hour), pinned="v1").job.humidity == ((humidity,),)
    assert decision([hour, humidity], made(hour, model=None)).job.basis.model == "v1"


def test_better_humidity_outdates_a_product_but_vanished_or_worse_humidity_does_not():
    older, hour, used = gfs(7, INIT - 6 * HOUR), rain(1), gfs(1)
    assert decision([hour, older, used], made(hour, older), pinned="v1").job.humidity == ((used,),)
    for files in ([hour], [hour, older], [hour, used, gfs(13, INIT - 12 * HOUR)]):
        assert decision(files, made(hour, used), pinned="v1").state is State.DONE


def test_bad_humidity_gives_way_to_an_older_cycle():
    older = gfs(7, INIT - 6 * HOUR)
    assert decision([rain(1), older, gfs(1, problem="cut short")]).job.humidity == ((older,),)


def test_run_keeps_the_model_it_began_with():
    files, promoted = [rain(1), gfs(1)], AvailableModels("v2", {"v1", "v2"})
    assert decision(files, models=promoted, pinned="v1").job.basis.model == "v1"
    assert decision(files, models=promoted).job.basis.model == "v2"


def test_run_whose_model_is_gone_is_left_if_finished_and_otherwise_made_again_with_the_new_one():
    files, replaced = [rain(1), gfs(1)], AvailableModels("v2", {"v2"})
    assert decision(files, made(*files), models=replaced, pinned="v1").state is State.DONE
    assert decision(files, models=replaced, pinned="v1").job.basis.model == "v2"
    assert decision(files, made(*files), models=replaced, pinned="v2").job.basis.model == "v2"


def test_longer_total_waits_for_the_lead_before():
    hour, before = rain(5), rain(4)
    history = LeadHistory(needs_previous=hour.serial)
    assert "needs +4 h" in decision([hour], history, lead=5, models=AvailableModels()).reason
    assert decision([hour, before], history, lead=5, models=AvailableModels()).job.earlier == (before,)
    assert decision([rain(5)], history, lead=5, models=AvailableModels()).job.earlier == ()


def test_growing_file_is_reported_only_when_patience_runs_out():
    growing = rain(1, problem="cut short")
    waiting = plan(Snapshot([growing]), V1, POLICY, SEEN)
    assert (waiting.overdue, waiting.wake_at) == ([], SEEN + 60 * SECOND)
    assert plan(Snapshot([growing]), V1, POLICY, waiting.wake_at).overdue == [growing]
    assert plan(Snapshot([replace(growing, rejected=True)]), V1, POLICY, SEEN + HOUR).overdue == []


def test_retries_are_bounded_and_end_in_the_reference():
    files = [rain(1), gfs(1)]

    def after_failing(attempts, files=files, after=30):
        return decision(files, LeadHistory(failure=Failure(basis, attempts, SEEN + 20 * SECOND, "crash")), after=after)

    basis = decision(files).job.basis
    assert after_failing(1, after=10).until == SEEN + 20 * SECOND
    assert after_failing(2).job.choice.explanation is None
    assert after_failing(2).reason == "will be tried again: crash"
    assert after_failing(3).job.choice.explanation == "the network failed: crash"
    assert after_failing(4).state is State.FAILED
    assert after_failing(4, [rain(1), files[1]]).job.choice.explanation is None


def test_failed_lead_and_a_reference_that_stands_in_get_another_chance_after_a_growing_pause():
    files = [rain(1), gfs(1)]
    basis, policy = decision(files).job.basis, replace(POLICY, retry_failed_after=HOUR)

    def at(hours, attempts, made_from=None):
        history = LeadHistory(made_from, failure=Failure(basis, attempts, SEEN, "crash"), made_by=Method.REFERENCE)
        return plan(Snapshot(files, {ForecastKey(INIT, 1): history}), V1, policy, SEEN + hours * HOUR).decisions[
            ForecastKey(INIT, 1)
        ]

    assert (at(0.5, 3, basis).state, at(0.5, 3, basis).until) == (State.DONE, SEEN + HOUR)
    assert (at(1, 4).state, at(1, 4).until) == (State.FAILED, SEEN + 2 * HOUR)
    fallbacks = [later.job.choice.explanation for later in (at(1, 3, basis), at(2, 4), at(4, 5))]
    assert fallbacks == [None, None, "the network failed: crash"]


def test_leads_that_met_an_outage_take_turns_behind_the_others():
    files = [rain(lead) for lead in (1, 2, 3)]
    outages = {
        ForecastKey(INIT, lead): LeadHistory(
            failure=Failure(Basis(files[lead - 1].serial, None), 0, SEEN - lead * SECOND, "503")
        )
        for lead in (1, 2)
    }
    assert [job.lead_hours for job in plan(Snapshot(files, outages), AvailableModels(), POLICY, SEEN + HOUR).jobs] == [
        3,
        2,
        1,
    ]


def test_failures_go_down_the_whole_ladder_before_the_lead_rests():
    files, calibrated = [rain(1), gfs(1)], replace(V1, current_calibrations={1: "monday"})

    def methods(models):
        basis = decision(files, models=models).job.basis
        histories = (LeadHistory(failure=Failure(basis, attempts, SEEN, "crash")) for attempts in range(2, 6))
        decisions = (decision(files, history, models=models) for history in histories)
        return [found.job.method if found.job else found.state for found in decisions]

    assert methods(calibrated) == ["network", "regression", "reference", "failed"]
    assert methods(AvailableModels(current_calibrations={1: "monday"})) == [
        "regression",
        "reference",
        "failed",
        "failed",
    ]


def test_new_calibration_outdates_only_the_reference_and_only_once():
    hour, models = rain(1), AvailableModels(current_calibrations={1: "tuesday"})

    def state(method, calibration):
        return decision([hour], LeadHistory(Basis(hour.serial, None, calibration), made_by=method), models=models).state

    assert state(Method.REFERENCE, None) is State.READY
    assert state(Method.REFERENCE, "tuesday") is state(Method.REGRESSION, "monday") is State.DONE


def test_lead_without_a_product_goes_before_replacements_even_after_an_outage():
    new, old = rain(1), rain(1, INIT - HOUR)
    leads = {
        ForecastKey(INIT, 1): LeadHistory(
            failure=Failure(Basis(new.serial, None), 0, SEEN, "its .idx has not landed yet")
        ),
        ForecastKey(INIT - HOUR, 1): LeadHistory(Basis(0, None)),
    }
    jobs = plan(Snapshot([new, old], leads), AvailableModels(), POLICY, SEEN + HOUR).jobs
    assert [job.init_time for job in jobs] == [INIT, INIT - HOUR]


def test_humidity_out_of_reach_is_waited_for_like_humidity_that_has_not_come_and_used_when_it_is_back():
    files = [gfs(1), rain(1)]

    def during_outage(after):
        return plan(Snapshot(files, humidity_error="503"), V1, POLICY, SEEN + after * SECOND).decisions[
            ForecastKey(INIT, 1)
        ]

    assert during_outage(10).until == SEEN + 600 * SECOND
    fallback = during_outage(600).job
    assert (fallback.humidity, fallback.choice.explanation) == ((), "no humidity: 503")
    assert decision(files, LeadHistory(fallback.basis, made_by=fallback.method)).job.method == "network"
