"""Redis servers that a test may configure, freeze and kill."""

import contextlib
import signal
import subprocess

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from service.store.private.server import find_server
from tests.processes import free_port, wait_until


class RedisServer(contextlib.AbstractContextManager):
    def __init__(self, folder, *settings, password=None, program=None):
        self.port = free_port()
        self.folder = folder / f"redis-{self.port}"
        self.folder.mkdir()
        self.url = f"redis://{f':{password}@' if password else ''}127.0.0.1:{self.port}/0"
        self.client = redis.Redis.from_url(self.url, protocol=2, retry=Retry(NoBackoff(), 1))
        self.process = None
        self._program = program or find_server()
        lines = [f"port {self.port}", "bind 127.0.0.1", 'save ""', "appendonly yes", *settings]
        lines += [f"requirepass {password}", f"masterauth {password}"] if password else []
        (self.folder / "redis.conf").write_text("\n".join(lines) + "\n")

    def start(self, *flags):
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen([self._program, "redis.conf", *flags], cwd=self.folder, stdout=log)
        wait_until(self._answers)
        return self

    def stop(self, how=signal.SIGKILL):
        if self.process and self.process.poll() is None:
            self.process.send_signal(how)
            self.process.wait(30)

    def _answers(self):
        assert self.process.poll() is None, (self.folder / "log").read_text()
        try:
            return self.client.ping()
        except redis.ConnectionError:
            return False

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()
        self.client.close()
