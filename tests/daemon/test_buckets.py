"""The real service between buckets and queues."""

import json
import time
from datetime import UTC, datetime
from urllib.parse import quote_plus

import pytest
from werkzeug import Response

from daemon.watching.bucket_events import objects_in
from daemon.watching.lister import Lister
from pqpf_core.inputs.fetching import LARGE_BYTES
from pqpf_core.products.manifest import manifest_key, product_key
from pqpf_core.storage import open_store
from pqpf_core.storage.patterns import Times
from pqpf_core.storage.source import Source
from pqpf_core.times import HOUR
from tests.support import eventually, grib
from tests.support.cloud import SECRET
from trainer.simulator.feeds import GRAF

KEY = "graf/a b@4km+%40.grb2"


def event(key, bucket="feed"):
    return json.dumps({"Records": [{"s3": {"bucket": {"name": bucket}, "object": {"key": quote_plus(key, "/")}}}]})


def bridged(key):
    return json.dumps({"source": "aws.s3", "detail": {"bucket": {"name": "feed"}, "object": {"key": key}}})


@pytest.fixture
def site(site, cloud):
    cloud.bucket("feed", "out")
    cloud.put("feed", "terrain.grib2", (site.root / "feeds/terrain.grib2").read_bytes())
    site.configure(
        terrain="s3://feed/terrain.grib2",
        precipitation={"url": "s3://feed/graf"},
        products={"url": "s3://out/pqpf/"},
        service={"lookback": "12h"},
        aws={"endpoint": cloud.url, "attempts": 1},
    )
    return site


def deliver(site, cloud, lead):
    key = "graf/" + GRAF.format(Times(site.run, site.run + lead * HOUR))
    cloud.put("feed", key, site.feeds.write_precipitation(site.run, lead).read_bytes())
    return key


def product(site, cloud, lead):
    return cloud.get("out", "pqpf/" + product_key(site.run, lead))


@pytest.mark.long
def test_polling_alone_gives_the_same_product_as_from_folders_and_an_outage_only_delays(site, cloud, tmp_path):
    service = site.start()
    deliver(site, cloud, 1)
    eventually(lambda: product(site, cloud, 1))

    cloud.stop()
    deliver(site, cloud, 2)
    problem = "problem  cannot list precipitation: s3://feed/graf: cannot be listed"
    eventually(lambda: problem in site.pqpf("status").stdout)
    eventually(lambda: service.get("/health").status == 503)
    cloud.start()
    eventually(lambda: product(site, cloud, 2) and service.get("/health").status == 200)
    service.stop()
    assert len(json.loads(cloud.get("out", "pqpf/" + manifest_key(site.run)))["leads"]) == 2
    assert SECRET not in service.log.read_text()

    site.configure(terrain="feeds/terrain.grib2", precipitation={"url": "feeds/graf"})
    hour = f"{site.run:%Y-%m-%dT%H}"
    options = "--start", hour, "--end", hour, "--out", tmp_path / "again", "--compare", "s3://out/pqpf"
    assert "All 2 products agree" in site.pqpf("replay", *options, "--tolerance", 0).stdout


@pytest.mark.long
def test_product_is_not_published_until_the_bucket_has_it(site, cloud):
    site.configure(products={"url": "s3://later/pqpf"})
    deliver(site, cloud, 1)
    service = site.start()
    eventually(lambda: service.events("cannot store products"))
    eventually(lambda: site.reason(1) == "made, and waiting to be stored")
    assert service.events("published") == []
    cloud.bucket("later")
    eventually(lambda: site.status()[1].state == "published")
    assert cloud.get("later", "pqpf/" + product_key(site.run, 1)).startswith(b"GRIB")


@pytest.mark.long
def test_queue_alone_gives_a_product_and_keeps_a_message_until_the_ledger_has_it(site, cloud):
    (url, arn), sqs = cloud.queue("events", VisibilityTimeout="1"), cloud.client("sqs")
    rule = {"QueueArn": arn, "Events": ["s3:ObjectCreated:*"]}
    cloud.s3.put_bucket_notification_configuration(
        Bucket="feed", NotificationConfiguration={"QueueConfigurations": [rule]}
    )

    def held():
        counts = sqs.get_queue_attributes(QueueUrl=url, AttributeNames=["All"])["Attributes"]
        return int(counts["ApproximateNumberOfMessages"]) + int(counts["ApproximateNumberOfMessagesNotVisible"])

    site.configure(service={"poll": "1h", "queue": url, "retry_delay": "1h"})
    service = site.start()
    eventually(lambda: not held())
    newest = f"graf/{datetime.now(UTC) + 2 * HOUR:%Y%m%d/%H}"
    eventually(lambda: any(str(each.prefix).startswith(newest) for each in cloud.exchanges))
    # Listings take turns, so the first has ended once a later message has been dealt with.
    sqs.send_message(QueueUrl=url, MessageBody=event("graf/" + GRAF.format(Times(site.run, site.run + HOUR))))
    eventually(lambda: not held())
    cloud.exchanges.clear()
    key = deliver(site, cloud, 1)
    eventually(lambda: product(site, cloud, 1) and not held())
    of_feeds = {each.prefix for each in cloud.exchanges if each.prefix and not each.prefix.startswith("pqpf/")}
    assert of_feeds == {key.partition("conus.")[0] + "conus."}

    cloud.tamper = lambda request, response: type(response)(status=400) if "prefix" in request.args else response
    deliver(site, cloud, 2)
    eventually(lambda: service.metrics()["pqpf_failures_total listing"] >= 2)
    assert held() == 1
    cloud.tamper = lambda _, response: response
    for body in ("not JSON", "not JSON", event(key), event("graf/../../state/x"), event(key, "other")):
        sqs.send_message(QueueUrl=url, MessageBody=body)
    eventually(lambda: product(site, cloud, 2) and not held())
    service.stop()
    assert [path.read_text() for path in (site.root / "state/set-aside").iterdir()] == ["not JSON"]
    assert [each["lead"] for each in service.events("published")] == [1, 2]
    assert "ok      queue" in site.pqpf("check").stdout


@pytest.mark.long
def test_large_object_is_not_downloaded_while_its_inventory_may_still_come(site, cloud):
    hour = site.feeds.write_precipitation(site.run, 1).read_bytes()
    data, inventory = grib.inventoried(("APCP:surface:0-1 hour acc fcst", hour), padding=LARGE_BYTES)
    cloud.put("feed", key := "graf/" + GRAF.format(Times(site.run, site.run + HOUR)), data)
    service = site.start()
    eventually(lambda: ".idx has not landed yet" in site.reason(1))
    cloud.put("feed", key + ".idx", inventory)
    manifest = json.loads(eventually(lambda: cloud.get("out", "pqpf/" + manifest_key(site.run))))
    assert manifest["leads"][0]["precipitation"]["files"][0]["ranges"] == [[len(data) - len(hour), len(data)]]
    assert max(each.size for each in cloud.exchanges) < 2**20
    assert service.metrics()["pqpf_failures_total attempt"] == 0


@pytest.mark.parametrize("body", [event(KEY), json.dumps({"Type": "Notification", "Message": event(KEY)})])
def test_event_key_is_decoded_once_however_it_is_wrapped(body):
    assert objects_in(body) == {f"s3://feed/{KEY}"}


def test_eventbridge_keys_are_understood_encoded_or_not_and_the_test_event_names_nothing():
    assert all(f"s3://feed/{KEY}" in objects_in(bridged(key)) for key in (KEY, quote_plus(KEY)))
    assert objects_in('{"Service": "Amazon S3", "Event": "s3:TestEvent"}') == set()


@pytest.mark.parametrize(
    "body", ["", "[]", "7", "{}", '{"Records": [{}]}', '{"Type": "Notification", "Message": 1}', bridged(None)]
)
def test_what_is_no_event_is_refused(body):
    with pytest.raises(ValueError, match="it is not"):
        objects_in(body)


def test_finished_run_rests_between_listings_but_a_change_to_it_is_still_found(cloud):
    first, second = grib.INIT, grib.INIT + HOUR
    cloud.bucket("feed")
    for init, lead in ((first, 1), (first, 2), (second, 1)):
        cloud.put("feed", GRAF.format(Times(init, init + lead * HOUR)), b"x")
    lister = Lister(Source(open_store("s3://feed"), [GRAF]), lambda _: 2)
    assert [len(lister.list(first, second, (), is_poll=True)) for _ in range(10)] == [3] * 10
    assert [sum(f"/0{hour}/" in each.prefix for each in cloud.exchanges) for hour in (6, 7)] == [5, 10]
    cloud.put("feed", GRAF.format(Times(first, first + 3 * HOUR)), b"x")
    assert [len(lister.list(first, second, (), is_poll=True)) for _ in range(12)] == [3] * 11 + [4]


@pytest.mark.long
def test_humidity_that_is_listed_but_cannot_be_read_gives_the_reference_until_it_can(site, cloud, weights_file):
    site.configure(model={"weights": weights_file}, humidity={"url": "s3://feed/gfs", "wait": "1s", "run_every": 6})
    site.feeds.write_humidity(site.run, 1)
    cloud.upload(site.root / "feeds/gfs", "feed", "gfs/")
    cloud.tamper = lambda request, response: type(response)(status=503) if "/gfs/" in request.path else response
    deliver(site, cloud, 1)
    service = site.start()
    eventually(lambda: "cannot read the inputs: s3://feed/gfs" in str(service.get("/health").json()))
    assert "503" in eventually(lambda: service.events("published"))[0]["reason"]
    cloud.tamper = lambda _, response: response
    eventually(lambda: site.status()[1].method == "network" and service.get("/health").status == 200)


@pytest.mark.long
def test_stalled_humidity_is_paid_for_once_and_its_fallbacks_are_replaced_afterwards(site, cloud, weights_file):
    leads = range(1, 13)
    for lead in leads:
        site.feeds.write_humidity(site.run, lead)
        deliver(site, cloud, lead)
    cloud.upload(site.root / "feeds/gfs", "feed", "gfs/")
    site.configure(
        model={"weights": weights_file, "engine": "eager"},
        humidity={"url": "s3://feed/gfs", "wait": "1s", "run_every": 6},
        products={"url": "products"},
    )
    answer, stalled = cloud.tamper, []

    def stall(request, response):
        if "/gfs/" not in request.path:
            return response
        stalled.append(request.path)
        time.sleep(1)
        return Response(status=503)

    cloud.tamper = stall
    service = site.start()
    eventually(lambda: len(site.manifest()["leads"]) == len(leads))
    assert len(set(stalled)) <= 2
    assert "cannot read humidity" in service.get("/health").data.decode()
    cloud.tamper = answer
    eventually(lambda: {record["method"] for record in site.manifest()["leads"]} == {"network"})


@pytest.mark.long
def test_notification_reaches_a_fifo_topic(site, cloud):
    topic = cloud.client("sns").create_topic(Name="runs.fifo", Attributes={"FifoTopic": "true"})["TopicArn"]
    site.configure(precipitation={"run_lengths": [1]}, notifications={"sns_topic": topic})
    deliver(site, cloud, 1)
    assert "notified" in site.pqpf("run", "--once").stderr
