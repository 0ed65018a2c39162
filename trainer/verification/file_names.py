"""Messages for readers of a web page, who are told a file's name but not where the server keeps it."""

import re

# A folder's name may hold spaces, but a message puts a colon after a file's name.
_FOLDERS = re.compile(r"(?<![\w.])(?:\w+:/)?/(?=\S)[^:\n]*/")


def without_folders(message: str) -> str:
    return _FOLDERS.sub("", message)
