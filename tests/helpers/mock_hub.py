"""A mock of Hugging Face on loopback, which serves files as its client asks for them."""

import hashlib
import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class _Handler(BaseHTTPRequestHandler):
    def do_HEAD(self):
        self.server.requests.append(self.path)
        repository, _, rest = self.path[1:].partition("/resolve/")
        revision, _, name = rest.partition("/")
        found, error = self.server.files, None
        for key, code in (
            (repository, "RepoNotFound"),
            (revision, "RevisionNotFound"),
            (name, "EntryNotFound"),
        ):
            if not error and (found := found.get(key)) is None:
                error = code
        content = b"" if error else found.read_bytes()
        self.send_response(404 if error else 200)
        if error:
            self.send_header("X-Error-Code", error)
        else:
            self.send_header("ETag", hashlib.sha256(content).hexdigest())
        is_commit = re.fullmatch("[0-9a-f]{40}", revision)
        commit = revision if is_commit else hashlib.sha1(revision.encode()).hexdigest()
        self.send_header("X-Repo-Commit", commit)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        return content

    def do_GET(self):
        self.wfile.write(self.do_HEAD())

    def log_message(self, *_):
        pass


@contextmanager
def mock_hub(files):
    """Serve `files[repository][revision][name]`. The server has its `url` and its `requests`."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.files, server.requests = files, []
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
