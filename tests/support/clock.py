"""A wall clock that can jump under a real service and all its children. The machine's own is never touched."""

import os
import shutil
import struct
import subprocess
from datetime import timedelta

from tests.support import require

_LIBRARY = r"""
#include <dlfcn.h>
#include <fcntl.h>
#include <stdint.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

static int (*true_clock)(clockid_t, struct timespec *);
static const volatile int64_t *error_seconds;

/* Another library may ask for the time before this one's constructor has run. */
__attribute__((constructor)) static void prepare(void) {
    int file = open(ERROR_FILE, O_RDONLY);
    error_seconds = mmap(NULL, sizeof *error_seconds, PROT_READ, MAP_SHARED, file, 0);
    close(file);
    true_clock = dlsym(RTLD_NEXT, "clock_gettime");
}

int clock_gettime(clockid_t clock, struct timespec *reading) {
    if (!true_clock) prepare();
    int failed = true_clock(clock, reading);
    if (!failed && clock == CLOCK_REALTIME) reading->tv_sec += *error_seconds;
    return failed;
}
"""


class WallClock:
    """Start a service with `site.start(**clock.environment)`, and call `set_error` at any time.

    It moves all that Python reads as the time of day. Monotonic time and the times of files stay true.
    """

    def __init__(self, folder):
        require(shutil.which("cc"), "there is no C compiler")
        assert " " not in str(folder.absolute()), "the loader would split the library's path, and ignore it"
        folder.mkdir(parents=True, exist_ok=True)
        self._error_file, library = folder.absolute() / "clock-error", folder.absolute() / "clock.so"
        self._error_file.touch()
        self.set_error(timedelta())
        options = "-shared", "-fPIC", "-D_GNU_SOURCE", f'-DERROR_FILE="{self._error_file}"'
        subprocess.run(["cc", *options, "-o", library, "-xc", "-", "-ldl"], input=_LIBRARY, text=True, check=True)
        self.environment = {"LD_PRELOAD": f"{library} {os.environ.get('LD_PRELOAD', '')}".strip()}

    def set_error(self, ahead_by):
        """From the true time, so that zero corrects it. The processes have the file mapped, and see it at once."""
        with self._error_file.open("r+b") as file:
            file.write(struct.pack("q", round(ahead_by.total_seconds())))
