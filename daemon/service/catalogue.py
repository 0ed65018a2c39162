"""The models that the service can use at this moment."""

from collections.abc import Callable, Iterable

import structlog

from daemon.service.planner import Models
from daemon.service.trouble import Trouble
from pqpf_core.config.schema import Config
from pqpf_core.errors import PqpfError
from pqpf_core.models.model import Model, open_model
from pqpf_core.models.registry import Registry

log = structlog.get_logger()


def configured_model(config: Config) -> Model | None:
    """The pinned weights, else the registry's serving version, if there is one."""
    return open_model(config.model.weights) if config.model.weights else Registry(config.state).serving()


class Catalogue:
    """Follows promotions and replaced weights without a restart."""

    def __init__(
        self, config: Config, look_up: Callable[[], Model | None] | None = None, *, strict: bool = True
    ) -> None:
        """`look_up` stands in for the configured model. When `strict`, weights faulty from the start are an error."""
        self._look_up = look_up or (lambda: configured_model(config))
        self._config = config
        self._registry = Registry(config.state)
        self._trouble = Trouble("read the model")
        self.current: Model | None = None
        try:
            self.current = self._look_up()
        except PqpfError as error:
            if strict:
                raise
            self._trouble.error = str(error)

    @property
    def error(self) -> str | None:
        return self._trouble.error

    def refresh(self) -> bool:
        """Look again, and say whether the model for new runs has changed. A faulty one changes nothing."""
        try:
            found = self._look_up()
        except (PqpfError, OSError) as error:
            self._trouble.occur(error)
            return False
        self._trouble.clear()
        has_changed, self.current = found != self.current, found
        if has_changed:
            log.info("model changed", model=found and found.name)
        return has_changed

    def models(self, wanted: Iterable[str | None]) -> Models:
        """For the planner, given the models that runs have begun with."""
        current = self.current.name if self.current else None
        versions = set() if self._config.model.weights else set(self._registry.names()) & set(wanted)
        return Models(current, {name for name in (current, *versions) if name})

    def open(self, name: str) -> Model:
        return self.current if self.current and self.current.name == name else self._registry.open(name)
