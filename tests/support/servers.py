"""Real Mosquitto and InfluxDB, on loopback."""

import contextlib
import getpass
import gzip
import http.client
import json
import os
import shutil
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlencode, urlsplit

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tests.support.processes import free_port, is_listening, wait_for

HANG_UP = "hang up"


def program(name):
    path = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
    assert path, f"{name} is not installed; `make test` installs it"
    return path


class Subscriber:
    def __init__(self, port, topic="heatledger/#"):
        self.messages = []
        subscribed = threading.Event()
        self._client = client = Client(
            CallbackAPIVersion.VERSION2, f"reader-{time.monotonic_ns()}", clean_session=False
        )
        client.reconnect_delay_set(0.1, 0.1)
        client.on_connect = lambda *_: client.subscribe(topic, qos=1)
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = lambda _client, _data, message: self.messages.append(message)
        client.connect("127.0.0.1", port)
        client.loop_start()
        assert subscribed.wait(20)

    def payloads(self, topic_end):
        return [m.payload for m in list(self.messages) if m.topic.endswith(topic_end)]

    def records(self, topic_end):
        return [json.loads(payload) for payload in self.payloads(topic_end)]

    def close(self):
        self._client.disconnect()


class Mosquitto:
    def __init__(self, processes):
        self._processes = processes
        self._subscribers = []
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"

    def start(self, more_settings=""):
        folder = self._processes.folder
        settings = folder / f"mosquitto-{self.port}.conf"
        settings.write_text(
            f"user {getpass.getuser()}\nper_listener_settings true\nmax_queued_messages 999999\n"
            f"persistence true\npersistence_location {folder}/\npersistence_file {self.port}.db\n"
            f"listener {self.port} 127.0.0.1\nallow_anonymous true\n{more_settings}\n"
        )
        self.process = self._processes.start(program("mosquitto"), "-c", settings)
        self.process.wait_for_log("running")

    def stop(self):
        self.process.stop()

    def restart_with(self, listener_settings):
        """Adds a second listener, so that the tests' subscribers keep their open one."""
        port = free_port()
        self.stop()
        self.start(f"listener {port} 127.0.0.1\n{listener_settings}")
        return port

    def forget(self):
        """While it is stopped: as a broker without persistence does."""
        (self._processes.folder / f"{self.port}.db").unlink(missing_ok=True)

    def retained(self, topic="heatledger/+/alarms/+"):
        """What a subscriber who comes now is sent, by the topic's last part."""
        late = Subscriber(self.port, topic)
        time.sleep(0.2)
        late.close()
        return {m.topic.split("/")[-1]: json.loads(m.payload) for m in late.messages if m.retain}

    def subscribe(self, topic="heatledger/#"):
        self._subscribers.append(Subscriber(self.port, topic))
        return self._subscribers[-1]

    def unsubscribe_all(self):
        for subscriber in self._subscribers:
            subscriber.close()


class InfluxDb:
    def __init__(self, processes):
        self._processes = processes
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"

    def start(self):
        folder = self._processes.folder
        settings = folder / "influxdb.conf"
        settings.write_text(
            f'reporting-enabled = false\nbind-address = "127.0.0.1:{free_port()}"\n'
            f'[meta]\ndir = "{folder}/meta"\n[monitor]\nstore-enabled = false\n'
            f'[data]\ndir = "{folder}/data"\nwal-dir = "{folder}/wal"\nquery-log-enabled = false\n'
            f'[http]\nbind-address = "127.0.0.1:{self.port}"\nlog-enabled = false\n'
        )
        self.process = self._processes.start(program("influxd"), "-config", settings)
        self.process.wait_until(lambda: is_listening(self.port))
        wait_for(lambda: self.post("/ping", method="GET")[0] == 204)
        self.query("CREATE DATABASE heat")

    def stop(self):
        self.process.stop()

    def post(self, path, body=b"", method="POST"):
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.port)) as connection:
            connection.request(method, path, body)
            response = connection.getresponse()
            return response.status, response.read()

    def query(self, text):
        status, body = self.post("/query?" + urlencode({"db": "heat", "q": text}))
        [result] = json.loads(body)["results"]
        assert status == 200
        assert "error" not in result, result
        return [
            dict(zip(series["columns"], row, strict=True)) | series.get("tags", {})
            for series in result.get("series", [])
            for row in series.get("values", [])
        ]


class V2Front(ThreadingHTTPServer):
    """InfluxDB 1.6 has no /api/v2/write, so this passes such writes on to its real parser.

    `intercept(body)` may return (status, headers, body) to answer in the database's place, or
    HANG_UP. It also serves as an HTTP proxy.
    """

    daemon_threads = True

    def __init__(self, database):
        super().__init__(("127.0.0.1", free_port()), _V2Handler)
        self.database = database
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.requests, self.headers = [], []
        self.takes_gzip, self.own_headers = True, {}
        self.intercept = lambda body: None
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _V2Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        url, body = urlsplit(self.path), self.rfile.read(int(self.headers["Content-Length"]))
        self.server.headers.append(self.headers)
        if self.headers["Content-Encoding"] == "gzip" and self.server.takes_gzip:
            body = gzip.decompress(body)
        query = dict(parse_qsl(url.query))
        self.server.requests.append((url.path, query, self.headers["Authorization"]))
        answer = self.server.intercept(body)
        if answer is None:
            v1_query = urlencode({"db": query["bucket"], "precision": query["precision"]})
            status, text = self.server.database.post(f"/write?{v1_query}", body)
            answer = status, self.server.own_headers, text
        if answer == HANG_UP:
            self.close_connection = True
            return
        status, headers, text = answer
        self.send_response(status)
        for name, value in (headers | {"Content-Length": len(text)}).items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(text)

    def log_message(self, *_):
        pass
