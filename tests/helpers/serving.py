"""Starting a real server on loopback, as a user would."""

import subprocess
import sys
import tempfile
from contextlib import contextmanager

import requests


class Server:
    def __init__(self, process, log):
        self.process, self._log = process, log
        self.url = process.stdout.readline().strip()
        assert self.url.startswith("http://127.0.0.1:"), self.log()
        self.port = int(self.url.rpartition(":")[2])

    def post(self, route, body=None, **options):
        return requests.post(self.url + route, json=body, timeout=120, **options)

    def answer(self, route, **body):
        response = self.post(route, body)
        assert response.status_code == 200, response.text
        return response.json()

    def refusal(self, route, **body):
        response = self.post(route, body)
        return response.status_code, response.json()["detail"]

    def log(self):
        self._log.seek(0)
        return self._log.read()


@contextmanager
def serving(*arguments, python=(sys.executable, "-m", "spanwise"), **options):
    command = [*python, "serve", "--port", "0", "--device", "cpu", *map(str, arguments)]
    with (
        tempfile.TemporaryFile("a+") as log,
        subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=log, text=True, **options
        ) as process,
    ):
        try:
            server = Server(process, log)
            yield server
            assert "Traceback" not in server.log()
        finally:
            process.terminate()
