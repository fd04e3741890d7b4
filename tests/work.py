"""Reads what the core says that it ran."""

import logging
from contextlib import contextmanager


class Work(logging.Handler):
    """The counts of every job, summed."""

    def __init__(self):
        super().__init__()
        self.jobs = []

    def emit(self, record):
        self.jobs.append(record.work)

    @property
    def routes(self):
        return {route for job in self.jobs for route in job["routes"]}

    def __getitem__(self, count):
        return sum(job[count] for job in self.jobs)


@contextmanager
def counted():
    logger, work = logging.getLogger("lassors.work"), Work()
    level = logger.level
    logger.setLevel(logging.DEBUG)
    logger.addHandler(work)
    try:
        yield work
    finally:
        logger.removeHandler(work)
        logger.setLevel(level)
