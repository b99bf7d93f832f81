"""The device list of NetBox's and Nautobot's REST APIs, two devices to a page."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlencode, urlsplit

TOKEN = "api-token-secret"
_PAGE_SIZE = 2


@contextmanager
def serve_device_api(devices, context_on_request=False):
    """Gives the URL. Nautobot 2 sends `config_context` only on request."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            request_url = urlsplit(self.path)
            query = parse_qs(request_url.query)
            if self.headers["Authorization"] != f"Token {TOKEN}":
                return self.reply(403, {"detail": "Invalid token"})
            if request_url.path == "/api/":
                return self.reply(200, {})
            if request_url.path != "/api/dcim/devices/" or "colour" in query:
                return self.reply(400, {"colour": ["Unknown filter field"]})
            included = not context_on_request or "config_context" in query.get("include", ())
            hidden = None if included else "config_context"
            start = int(query.get("offset", [0])[0])
            page = [
                {key: value for key, value in device.items() if key != hidden}
                for device in devices[start : start + _PAGE_SIZE]
            ]
            rest = urlencode(query | {"offset": start + _PAGE_SIZE}, doseq=True)
            following = (
                f"{url}{request_url.path}?{rest}" if start + _PAGE_SIZE < len(devices) else None
            )
            return self.reply(200, {"count": len(devices), "next": following, "results": page})

        def reply(self, status, body):
            self.send_response(status)
            self.send_header("Content-Type", "application/json")
            self.send_header("API-Version", "2.4")
            self.end_headers()
            self.wfile.write(json.dumps(body).encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield url
        finally:
            server.shutdown()
