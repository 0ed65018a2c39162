"""When making a product again would add nothing."""

from dataclasses import dataclass, fields, replace
from types import SimpleNamespace

import pytest

from daemon.producing.sources import Sources, adds_nothing
from pqpf_core import Method
from pqpf_core.inference.choice import Choice
from pqpf_core.products.manifest import InputRecord, LeadRecord, WeightsRecord
from pqpf_core.times import HOUR
from tests.support.grib import INIT


def values(checksum, url="here"):
    return InputRecord(url=url, files=(), values_sha256=checksum)


WEIGHTS = WeightsRecord(model="v1", file="v1", sha256="1", lead_hours=6)
SOURCES = Sources(values("rain"), values("hills"), values("damp"), INIT, WEIGHTS, "torch")


def is_needless(sources, earlier=SOURCES, *, method=Method.NETWORK, published_by=Method.NETWORK):
    published = SimpleNamespace(**vars(earlier), method=published_by, reason=None)
    return adds_nothing(sources, SimpleNamespace(method=method, choice=Choice(method=method)), published)


def test_every_source_is_recorded_in_the_manifest_and_every_recorded_input_is_a_source():
    sources = {field.name for field in fields(Sources)}
    inputs = {name for name, field in LeadRecord.model_fields.items() if "InputRecord" in str(field.annotation)}
    assert inputs <= sources <= set(LeadRecord.model_fields)


def test_only_other_content_makes_a_network_product_again():
    assert is_needless(replace(SOURCES, precipitation=values("rain", "elsewhere"), engine="openvino"))
    assert is_needless(replace(SOURCES, humidity=values("older"), gfs_cycle=INIT - 6 * HOUR))
    for change in ({"precipitation": values("x")}, {"terrain": values("x")}, {"humidity": values("x")}):
        assert not is_needless(replace(SOURCES, **change))
    assert not is_needless(replace(SOURCES, weights=WEIGHTS.model_copy(update={"sha256": "2"})))


def test_weights_in_another_place_are_the_same_weights():
    assert is_needless(replace(SOURCES, weights=WEIGHTS.model_copy(update={"file": "/moved/v1", "model": "v1@copy"})))


@pytest.mark.parametrize("published_by", Method)
@pytest.mark.parametrize("method", Method)
def test_input_that_is_added_later_counts_without_being_mentioned(method, published_by):
    @dataclass(frozen=True)
    class WithRadar(Sources):
        radar: InputRecord | None = None

    before, after = (WithRadar(**vars(SOURCES), radar=values(checksum)) for checksum in ("old", "new"))
    methods = {"method": method, "published_by": published_by}
    assert is_needless(before, before, **methods) == (not method.outranks(published_by))
    assert not is_needless(after, before, **methods)
