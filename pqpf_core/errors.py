"""The failures that a user can fix, each with a message fit to show without a traceback."""

import re

_FOLDER = r"[^\s/:]([^/:\n]*[^\s/:])?/"
"""Its name may hold spaces. A message puts a colon after a file's name, or a space before the next path."""

_FOLDERS = re.compile(rf"(?<![\w.:/])(s3://|/)({_FOLDER})+")


class PqpfError(Exception):
    """Base of every error that pqpf raises on purpose."""


class ConfigError(PqpfError):
    """A setting or an argument is wrong."""


class StorageError(PqpfError):
    """A folder or bucket cannot be reached, read or written; trying later may work."""


class OutageError(StorageError):
    """A server does not answer, or says that the fault is its own."""


class NoFolderError(StorageError):
    """A store's own folder is not there."""


class NoRoomError(StorageError):
    """What is left of a disk is kept for the forecasts."""


class GapError(PqpfError):
    """Something that an hour needs is in no feed."""


class MissingHoursError(PqpfError):
    """A window that was asked for has hours without a product."""


class InputError(PqpfError):
    """A file cannot be used as it is."""

    def __init__(self, name: str, cause: str) -> None:
        super().__init__(name, cause)
        self.name = name
        self.cause = cause

    def __str__(self) -> str:
        return f"{self.name}: {self.cause}"


class IncompleteInputError(InputError):
    """A file looks as it would while still being written."""


class FieldAbsentError(InputError):
    """A sound file does not hold the wanted field."""


class FieldAwaitedError(FieldAbsentError, IncompleteInputError):
    """A GRIB file does not hold it so far. A transfer can pause exactly between two messages."""


class MissingInputError(InputError):
    """A file does not exist."""


class NewerFormatError(InputError):
    """A later release stored this file."""


class PreviousLeadNeededError(InputError):
    """A file's accumulation is longer than an hour, and the lead before was not given."""


class HourNotInFileError(InputError):
    """A sound file of a whole run does not give this hour, or not yet."""


class UnreadableInputError(InputError):
    """A file is there but cannot be opened. That can be fixed without changing the file, as by its permissions."""

    MARK = "cannot be read: "

    @classmethod
    def because(cls, name: str, reason: str | None) -> "UnreadableInputError":
        return cls(name, f"{cls.MARK}{reason}")


def is_read_failure(message: str) -> bool:
    """Whether a stored message is that of an `UnreadableInputError`."""
    return f": {UnreadableInputError.MARK}" in message


def without_folders(message: str) -> str:
    """For a client, which is told a file's name but not where the server keeps it."""
    return _FOLDERS.sub("", message)
