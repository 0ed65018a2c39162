"""The answers to `/health`, `/live` and `/metrics`. They come from memory, so no other thread can hold them up."""

from http import HTTPStatus

from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from daemon.monitoring.metrics import Metrics
from daemon.runtime.web import Answer


def answer_probe(path: str, metrics: Metrics) -> Answer | None:
    """None for any other route."""
    match path:
        case "/metrics":
            return Answer(generate_latest(metrics.registry), CONTENT_TYPE_LATEST)
        case "/health":
            return _health(metrics)
        case "/live" if metrics.is_stalled:
            # The service retries everything else by itself, and a restart would only lose work.
            return Answer.of_json({"status": "stalled"}, HTTPStatus.SERVICE_UNAVAILABLE)
        case "/live":
            return Answer.of_json({"status": "live"})
    return None


def _health(metrics: Metrics) -> Answer:
    problems, standby_for = metrics.problems(), metrics.health.standby_for
    status = "standby" if standby_for else "ok"
    if problems:
        status = "stalled" if metrics.is_stalled else "degraded"
    body = {
        "status": status,
        "problems": [problem.text for problem in problems],
        "problem_details": [problem.model_dump(mode="json") for problem in problems],
        "standby_for": standby_for,
    }
    return Answer.of_json(body, HTTPStatus.SERVICE_UNAVAILABLE if problems else HTTPStatus.OK)
