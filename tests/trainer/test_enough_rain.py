"""No skill is given on too little rain, and what is given is put into words."""

import csv
import io
from dataclasses import replace

import pytest

from pqpf_core import Method
from tests.support.rainy_days import card_with_rain, day_with_rain
from trainer.running_scores.summary import Summary
from trainer.running_scores.tables import score_rows, sums_of
from trainer.verification.enough_rain import NoSkill
from trainer.verification.file_names import without_folders
from trainer.verification.headline import Headline
from trainer.verification.reported import ReportedStratum
from trainer.verification.statistics import Stratum
from trainer.verification.tables import tables


def published(*days):
    return next(score_rows(sums_of(days), by_lead=False))


@pytest.mark.parametrize("wet_points", [0, 1, 499, 500])
def test_running_scores_and_verify_give_a_skill_from_the_same_amount_of_rain(wet_points):
    row, written = published(day_with_rain(0, wet_points)), tables(card_with_rain([wet_points]))
    scores, gains = (
        list(csv.DictReader(io.StringIO(written[name].decode()))) for name in ("scores.csv", "differences.csv")
    )
    gain = next(each for each in gains if each["against"] == "reference")
    assert row.events == int(scores[0]["events"]) == int(gain["events"]) == wet_points
    if wet_points < 500:
        assert (row.skill, row.bias, scores[0]["bss"], gain["gain"]) == (None, None, "", "")
        assert row.no_skill == scores[0]["no_skill"] == gain["no_skill"] == "too little rain"
    else:
        assert (row.skill, float(gain["gain"]), row.bias) == pytest.approx((0.32, 0.32, 1.25), abs=0.002)
        assert float(scores[0]["bss"]) == pytest.approx(1 - 34 / 64 / 0.95, abs=0.001)
        assert (row.no_skill, scores[0]["no_skill"], gain["no_skill"]) == (None, "", "")


def test_one_shower_is_not_enough_rain_because_many_runs_forecast_it():
    assert published(day_with_rain(0, 200, leads=(3, 6, 9))).no_skill is NoSkill.TOO_LITTLE_RAIN
    assert published(*(day_with_rain(day, 200) for day in range(3))).no_skill is None


def test_rain_that_was_not_scored_beside_the_reference_gives_a_bias_and_no_skill():
    row = published(day_with_rain(0, 0), day_with_rain(1, 1000, methods=[Method.NETWORK]))
    assert (row.skill, row.no_skill, row.bias) == (None, NoSkill.NO_REFERENCE, pytest.approx(1.25, abs=0.01))


def test_dry_days_do_not_set_the_end_of_an_interval():
    one_storm = card_with_rain([0, 1000, 0])
    assert Stratum(one_storm, [6], 1.0).gain("network", "reference").low < -1000
    gain = ReportedStratum(one_storm, [6], 1.0).gain("network", "reference")
    assert (gain.gain, gain.has_interval) == (pytest.approx(0.32, abs=0.001), False)
    gain = ReportedStratum(card_with_rain([1000, 0, 900, 800, 700]), [6], 1.0).gain("network", "reference")
    assert (gain.low, gain.high) == pytest.approx((0.32, 0.32), abs=0.001)


@pytest.mark.parametrize(
    ("changes", "ending"),
    [
        ({}, "the products beat the reference by 20.0%, and are neither too wet nor too dry."),
        ({"may_be_chance": True}, "by 20.0%, which may be chance, and are neither too wet nor too dry."),
        ({"skill": -0.05}, "are 5.0% worse than the reference, and are neither too wet nor too dry."),
        ({"skill": 0.004}, "are about as good as the reference, and are neither too wet nor too dry."),
        ({"skill": None}, "could not be compared with the reference, and are neither too wet nor too dry."),
        ({"bias": 1.3}, "and are too wet: they expect it 30% more often than it fell."),
        ({"bias": 0.8}, "and are too dry: they expect it 20% less often than it fell."),
        ({"events": 499}, "too little rain fell to say whether the products beat the reference or are too wet."),
    ],
)
def test_headline_says_whether_the_reference_is_beaten_and_whether_it_is_too_wet(changes, ending):
    event = {"subject": "the products", "threshold_mm": 1.0, "period_hours": 1, "events": 500}
    headline = Headline(**event, skill=0.2, bias=1.05, is_the_reference=False, may_be_chance=False)
    assert str(replace(headline, **changes)).endswith(ending)


def test_site_that_publishes_the_reference_is_not_compared_with_itself():
    days = [day_with_rain(0, 1000, methods=[Method.REFERENCE])]
    assert "the products are the reference itself, and are too dry" in Summary(days, published(*days)).headline


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("2 x /srv/our feeds/mrms/a.grib2: is not GRIB", "2 x a.grib2: is not GRIB"),
        ("without others: s3://bucket/runs/b.nc: has mm/h or kg/m2/s", "without others: b.nc: has mm/h or kg/m2/s"),
        ('1,"/srv/a.nc: bad, very"\r\n2,/srv/b.nc: bad\r\n', '1,"a.nc: bad, very"\r\n2,b.nc: bad\r\n'),
    ],
)
def test_message_keeps_a_files_name_and_loses_its_folders(message, shown):
    assert without_folders(message) == shown
