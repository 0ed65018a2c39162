"""The ways in which a notification leaves: an SNS topic, or a webhook."""

import hashlib
from collections.abc import Callable
from functools import partial
from urllib.parse import unquote, urlsplit

from pydantic import SecretStr

from pqpf_core.config.schema import Config
from pqpf_core.errors import StorageError
from pqpf_core.storage.aws import Connection

_WEBHOOK_SECONDS = 15


def open_channels(config: Config) -> dict[str, Callable[[str], None]]:
    """By name, a function that sends a JSON text or raises `StorageError`."""
    channels: dict[str, Callable[[str], None]] = {}
    if topic := config.notifications.sns_topic:
        channels["sns"] = partial(_publish, Connection("sns", config.aws.for_topic(topic)), topic)
    if webhook := config.notifications.webhook:
        channels["webhook"] = partial(_post, webhook)
    return channels


def _publish(connection: Connection, topic: str, message: str) -> None:
    ordering = {}
    if topic.endswith(".fifo"):
        ordering = {"MessageGroupId": "pqpf", "MessageDeduplicationId": hashlib.sha256(message.encode()).hexdigest()}
    with connection(topic, "cannot be published to") as sns:
        sns.publish(TopicArn=topic, Message=message, **ordering)


def _post(webhook: SecretStr, message: str) -> None:
    """A webhook's path is often its password, so errors name only its host. Redirections are not followed."""
    import urllib3

    parts = urlsplit(webhook.get_secret_value())
    login = unquote(f"{parts.username}:{parts.password or ''}", "latin-1") if parts.username else None
    headers = {"Content-Type": "application/json", **urllib3.make_headers(basic_auth=login, user_agent="pqpf")}
    host = parts.netloc.rpartition("@")[2]
    try:
        with urllib3.PoolManager(retries=False, timeout=_WEBHOOK_SECONDS) as pool:
            url = parts._replace(netloc=host).geturl()
            answer = pool.request("POST", url, body=message.encode(), headers=headers, preload_content=False)
            answer.close()
    except (urllib3.exceptions.HTTPError, ValueError) as error:
        raise StorageError(f"the webhook at {host} cannot be reached: {type(error).__name__}") from None
    if not 200 <= answer.status < 300:
        raise StorageError(f"the webhook at {host} answered {answer.status}")
