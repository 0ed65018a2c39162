"""Jobs for child processes, which can import this module but not a test's."""

import os
import time

from daemon.scheduled.work import BackgroundProcess
from pqpf_core.times import HOUR


def hang(pid_file, progress):
    pid_file.write_text(str(os.getpid()))
    time.sleep(600)


def start_and_pause(pid_file):
    child = BackgroundProcess(hang, pid_file, deadline=HOUR)
    while not pid_file.exists():
        time.sleep(0.02)
    child.set_paused(True)
    time.sleep(600)
