"""Stopwatches. They count this process's CPU time, which other programs disturb least."""

import time


def seconds(call):
    began = time.process_time()
    result = call()
    return time.process_time() - began, result


def best_of(count, call):
    return min((seconds(call) for _ in range(count)), key=lambda timed: timed[0])
