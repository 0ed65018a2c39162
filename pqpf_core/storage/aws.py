"""Clients for S3, SQS and SNS, whose failures become errors that hold no secret."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from pqpf_core.errors import OutageError, StorageError

_CONNECT_SECONDS = 10
_READ_SECONDS = 60
"""Longer than the 20 s for which SQS holds a request open."""

_TRY_LATER = (408, 429, 500, 502, 503, 504)


@dataclass(frozen=True)
class Access:
    """How to reach a service. What is None is left to boto3's own environment variables and files."""

    endpoint: str | None = None
    region: str | None = None
    profile: str | None = None
    unsigned: bool = False
    attempts: int = 4


class RefusalError(StorageError):
    """The service was reached, and said no."""

    def __init__(self, message: str, code: str = "") -> None:
        super().__init__(message)
        self.code = code


class Connection:
    """A client that is made on first use, and anew after a failure, so that fixed credentials are picked up."""

    def __init__(self, service: str, access: Access) -> None:
        self._service, self._access = service, access
        self._client: Any = None
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Connection, (self._service, self._access)

    @contextmanager
    def __call__(self, name: str, failure: str) -> Iterator[Any]:
        """The client. An error in the block reads "name: failure: cause"."""
        # Imported late: it takes a quarter of a second, which a site with only folders should not pay.
        from botocore import exceptions

        try:
            yield self._connect()
        except exceptions.ClientError as error:
            code, text = (error.response.get("Error", {}).get(part) or "" for part in ("Code", "Message"))
            if "Token" in code or "Key" in code.removeprefix("NoSuchKey") or "Signature" in code:
                # The texts of these can quote the credentials.
                self._client, text = None, "the credentials were not accepted"
            elif code == "400":
                # All that a HEAD request is told of an expired token.
                self._client = None
            elif error.response.get("ResponseMetadata", {}).get("HTTPStatusCode") in _TRY_LATER:
                raise OutageError(f"{name}: {failure}: {text} ({code})") from None
            raise RefusalError(f"{name}: {failure}: {text} ({code})", code) from None
        except (exceptions.NoCredentialsError, exceptions.PartialCredentialsError):
            self._client = None
            advice = "; a public bucket needs `unsigned = true` under [aws.buckets]" if self._service == "s3" else ""
            raise StorageError(f"{name}: {failure}: there are no AWS credentials{advice}") from None
        except (exceptions.ConnectionError, exceptions.HTTPClientError, exceptions.CredentialRetrievalError) as error:
            # Only the kind: the text can quote a signed header, and differs for each request of one outage.
            raise OutageError(f"{name}: {failure}: {type(error).__name__}") from None
        except exceptions.BotoCoreError as error:
            raise StorageError(f"{name}: {failure}: {error}") from None

    def _connect(self) -> Any:
        import boto3
        from botocore import UNSIGNED
        from botocore.config import Config

        with self._lock:
            if self._client is None:
                access = self._access
                options = Config(
                    signature_version=UNSIGNED if access.unsigned else None,
                    retries={"mode": "standard", "total_max_attempts": access.attempts},
                    connect_timeout=_CONNECT_SECONDS,
                    read_timeout=_READ_SECONDS,
                    # Many servers other than Amazon's reject the newer checksums; uploads carry an MD5 instead.
                    request_checksum_calculation="when_required",
                    response_checksum_validation="when_required",
                )
                session = boto3.Session(profile_name=access.profile, region_name=access.region)
                region = session.region_name or "us-east-1"
                self._client = session.client(self._service, region, endpoint_url=access.endpoint, config=options)
            return self._client
