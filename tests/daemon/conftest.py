import threading

import pytest
from werkzeug import Request, Response
from werkzeug.serving import make_server


@pytest.fixture
def webhook():
    @Request.application
    def receive(request):
        server.received.append((request.path, request.authorization.password, request.json))
        return Response(status=server.status, headers={"Location": "/elsewhere"})

    server = make_server("127.0.0.1", 0, receive)
    server.received, server.status = [], 204
    threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
    yield server
    server.shutdown()
