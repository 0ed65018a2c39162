"""The settings by which pqpf reaches other systems, and is reached by them."""

import re
from dataclasses import replace
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import Field, field_validator

from pqpf_core.config.values import SecretAddress, Section, WebAddress, split_listen
from pqpf_core.storage.aws import Access
from pqpf_core.storage.s3 import split_url

Region = Annotated[str, Field(pattern=r"^[a-zA-Z0-9][a-zA-Z0-9-]*$")]


class Bucket(Section):
    """What is left out is as in `[aws]`."""

    endpoint: WebAddress | None = None
    region: Region | None = None
    profile: str | None = None
    unsigned: bool | None = None


class Aws(Bucket):
    attempts: int = Field(4, ge=1, le=10)
    buckets: dict[str, Bucket] = Field(default_factory=dict)

    def for_bucket(self, url: str) -> Access:
        own = self.buckets.get(split_url(url)[0], Bucket())
        return Access(**self.model_dump(exclude={"buckets"}, exclude_none=True) | own.model_dump(exclude_none=True))

    def for_queue(self, url: str) -> Access:
        """A queue's address holds its endpoint and, at Amazon, its region."""
        parts = urlsplit(url)
        named = re.search(r"(?:^|\.)sqs(?:-fips)?\.([a-z]{2}(?:-[a-z]+)+-\d+)\.", parts.netloc)
        endpoint, region = f"{parts.scheme}://{parts.netloc}", named[1] if named else self.region
        return replace(self._signed(), endpoint=endpoint, region=region)

    def for_topic(self, arn: str) -> Access:
        return replace(self._signed(), region=arn.split(":")[3])

    def _signed(self) -> Access:
        return Access(self.endpoint, self.region, self.profile, attempts=self.attempts)


class Notifications(Section):
    sns_topic: str | None = None
    webhook: SecretAddress | None = None

    @field_validator("sns_topic")
    @classmethod
    def _is_arn(cls, topic: str | None) -> str | None:
        if topic is not None and not re.fullmatch(r"arn:[\w-]+:sns:[a-z\d-]+:\d+:[\w.-]+", topic, re.ASCII):
            raise ValueError("must be a topic's ARN, as in arn:aws:sns:us-east-1:111122223333:pqpf")
        return topic


class Http(Section):
    listen: str = "127.0.0.1:8642"
    viewer: bool = True
    allow_origins: tuple[str, ...] = ()

    @field_validator("allow_origins")
    @classmethod
    def _as_a_browser_sends_them(cls, origins: tuple[str, ...]) -> tuple[str, ...]:
        sent = [re.sub(r"^(http://.*):80$|^(https://.*):443$", r"\1\2", each.lower().rstrip("/")) for each in origins]
        for origin in sent:
            if origin != "*" and not re.fullmatch(r"https?://[^/\s*?#@]+", origin):
                raise ValueError(f'{origin} is not "*" or an origin without a path, such as "https://example.org"')
        return tuple(sent)

    @field_validator("listen")
    @classmethod
    def _is_address(cls, listen: str) -> str:
        if listen != "off":
            split_listen(listen)
        return listen
