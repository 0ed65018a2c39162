"""moto's S3, SQS and SNS on a loopback port, with a record of every request and ways to go wrong."""

import logging
import os
import threading
import time
from dataclasses import dataclass
from unittest import mock

import boto3
from moto.core.base_backend import BackendDict
from moto.s3.models import s3_backends
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug import Request, Response
from werkzeug.serving import make_server

SECRET = "dummy-secret-that-no-log-may-show"
_MOTO = DomainDispatcherApplication(create_backend_app)
logging.getLogger("werkzeug").setLevel(logging.ERROR)


@dataclass
class Exchange:
    method: str
    path: str
    prefix: str | None
    is_signed: bool
    size: int
    status: int
    access_key: str
    at: float


class Cloud:
    """While it is open, every boto3 client of this process and of its children is pointed at it."""

    def __enter__(self):
        self.exchanges, self.port, self._server = [], 0, None
        self.tamper = lambda request, response: response
        self.start()
        self.url = f"http://127.0.0.1:{self.port}"
        # No real credentials, profile or endpoint may be found, and no instance be asked for any.
        self._environment = mock.patch.dict(
            os.environ,
            {name: value for name, value in os.environ.items() if not name.startswith("AWS_")},
            clear=True,
            AWS_CONFIG_FILE=os.devnull,
            AWS_SHARED_CREDENTIALS_FILE=os.devnull,
            AWS_ENDPOINT_URL=self.url,
            AWS_ACCESS_KEY_ID="dummy",
            AWS_SECRET_ACCESS_KEY=SECRET,
            AWS_EC2_METADATA_DISABLED="true",
            NO_PROXY="127.0.0.1",
            no_proxy="127.0.0.1",
        )
        self._environment.start()
        # The test's own clients have a port of their own, which neither fails nor is recorded.
        self._back_door = _serve(0, _MOTO)
        self.s3 = self.client("s3")
        return self

    def __exit__(self, *_):
        self.stop()
        _end(self._back_door)
        self._environment.stop()
        BackendDict.reset()

    def client(self, service):
        return boto3.client(service, "us-east-1", endpoint_url=f"http://127.0.0.1:{self._back_door.port}")

    def start(self):
        if self._server is None:
            self._server = _serve(self.port, self._answer)
            self.port = self._server.port

    def stop(self):
        """Connections are refused until `start`; what is stored stays."""
        if self._server is not None:
            _end(self._server)
            self._server = None

    def bucket(self, *names):
        for name in names:
            self.s3.create_bucket(Bucket=name, ACL="public-read")

    def put(self, bucket, key, data):
        self.s3.put_object(Bucket=bucket, Key=key, Body=data, ACL="public-read")

    def plant(self, bucket, key, data):
        """Like `put`, but quick, and without an event."""
        s3_backends["123456789012"]["aws"].put_object(bucket, key, data, etag=f"{len(data):032x}")

    def upload(self, folder, bucket, prefix=""):
        for path in sorted(folder.rglob("*")):
            if path.is_file():
                self.put(bucket, prefix + path.relative_to(folder).as_posix(), path.read_bytes())

    def get(self, bucket, key):
        return self.s3.get_object(Bucket=bucket, Key=key)["Body"].read() if key in self.keys(bucket, key) else None

    def keys(self, bucket, prefix=""):
        pages = self.s3.get_paginator("list_objects_v2").paginate(Bucket=bucket, Prefix=prefix)
        return [found["Key"] for page in pages for found in page.get("Contents", ())]

    def queue(self, name, **attributes):
        """Its address for the service, and its ARN."""
        self.client("sqs").create_queue(QueueName=name, Attributes=attributes)
        return f"{self.url}/123456789012/{name}", f"arn:aws:sqs:us-east-1:123456789012:{name}"

    def _answer(self, environ, start_response):
        request = Request(environ)
        response = self.tamper(request, Response.from_app(_MOTO, environ, buffered=True))
        size = 0 if request.method == "HEAD" else len(response.data)
        is_signed = "Authorization" in request.headers
        access_key = request.headers.get("Authorization", "").partition("Credential=")[2].partition("/")[0]
        asked = request.method, request.path, request.args.get("prefix"), is_signed
        self.exchanges.append(Exchange(*asked, size, response.status_code, access_key, time.time()))
        return response(environ, start_response)


def _serve(port, application):
    server = make_server("127.0.0.1", port, application, threaded=True)
    threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
    return server


def _end(server):
    server.shutdown()
    server.server_close()
