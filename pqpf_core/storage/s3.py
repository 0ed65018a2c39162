"""A prefix of an S3 bucket as a store."""

import base64
import hashlib
import mimetypes
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from typing import Any

from pqpf_core.errors import MissingInputError, OutageError, UnreadableInputError
from pqpf_core.formats.limits import check_file_size
from pqpf_core.storage.aws import Access, Connection, RefusalError
from pqpf_core.storage.store import Entry, check_key

SCHEME = "s3://"


def split_url(url: str) -> tuple[str, str]:
    """The bucket, and the key or prefix within it."""
    bucket, _, key = url.removeprefix(SCHEME).partition("/")
    return bucket, key


class S3Store:
    is_remote = True

    def __init__(self, url: str, access: Access) -> None:
        self._url = url.rstrip("/")
        self._bucket, self._root = split_url(f"{self._url}/")
        self._attempts = access.attempts
        self._connection = Connection("s3", access)

    def name(self, key: str) -> str:
        return f"{self._url}/{key}" if key else self._url

    def list(self, prefixes: Sequence[str]) -> Iterator[Entry]:
        with self._connection(self._url, "cannot be listed") as s3:
            for prefix in prefixes:
                for page in s3.get_paginator("list_objects_v2").paginate(
                    Bucket=self._bucket, Prefix=self._root + prefix
                ):
                    for found in page.get("Contents", ()):
                        yield _entry(found["Key"].removeprefix(self._root), found["Size"], found)

    def stat(self, key: str) -> Entry | None:
        try:
            with self._connection(self.name(key), "cannot be looked up") as s3:
                found = s3.head_object(**self._address(key))
        except RefusalError as refusal:
            if refusal.code in ("404", "NoSuchKey"):
                return None
            if refusal.code != "403":
                raise
            # Whoever may not list the whole bucket is told "forbidden" for an absent key too.
            return next((entry for entry in self.list([key]) if entry.key == key), None)
        return _entry(key, found["ContentLength"], found)

    def read(self, key: str, start: int = 0, stop: int | None = None) -> bytes:
        if stop is not None and stop <= start:
            return b""
        try:
            return self._download(key, start, stop)
        except RefusalError as refusal:
            if refusal.code == "InvalidRange":
                return b""
            if refusal.code == "NoSuchKey":
                raise MissingInputError(self.name(key), "no such object") from None
            if refusal.code == "InvalidObjectState":
                raise UnreadableInputError.because(self.name(key), "it is in cold storage; restore it") from None
            raise

    def _download(self, key: str, start: int, stop: int | None) -> bytes:
        from botocore.exceptions import BotoCoreError

        span = {"Range": f"bytes={start}-{'' if stop is None else stop - 1}"} if start or stop else {}
        with self._connection(self.name(key), "cannot be read") as s3:
            for _ in range(self._attempts):
                answer = s3.get_object(**self._address(key), **span)
                with closing(answer["Body"]) as body:
                    check_file_size(self.name(key), answer.get("ContentLength", 0))
                    try:
                        data = body.read()
                    except BotoCoreError:
                        # boto3 repeats a request, but not one that breaks off after its headers.
                        continue
                return data if "ContentRange" in answer else data[start:stop]
        raise OutageError(f"{self.name(key)}: cannot be read: the download keeps breaking off")

    def write(self, key: str, data: bytes) -> None:
        self._upload(key, data)

    def replace(self, key: str, data: bytes, seen: Entry | None) -> bool:
        etag = seen.version.rpartition("-")[0] if seen else None
        try:
            self._upload(key, data, **({"IfMatch": f'"{etag}"'} if etag else {"IfNoneMatch": "*"}))
        except RefusalError:
            # Servers other than Amazon's refuse a condition in many ways.
            return False
        return True

    def _upload(self, key: str, data: bytes, **condition: str) -> None:
        digest = base64.b64encode(hashlib.md5(data, usedforsecurity=False).digest()).decode()
        kind = mimetypes.guess_type(key)[0] or "application/octet-stream"
        with self._connection(self._url, "cannot be written") as s3:
            s3.put_object(**self._address(key), Body=data, ContentMD5=digest, ContentType=kind, **condition)

    def delete(self, key: str) -> None:
        with self._connection(self.name(key), "cannot be deleted") as s3:
            s3.delete_object(**self._address(key))

    def tidy(self, folder: str) -> None:
        """An interrupted upload of one part leaves nothing."""

    def _address(self, key: str) -> dict[str, str]:
        return {"Bucket": self._bucket, "Key": self._root + check_key(key)}


def _entry(key: str, size: int, found: Mapping[str, Any]) -> Entry:
    # With the time, an object that is spoilt and then put back is a new delivery.
    return Entry(key, size, f"{found['ETag']}-{int(found['LastModified'].timestamp())}".replace('"', ""))
