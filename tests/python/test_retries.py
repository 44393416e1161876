"""The SDK behind a proxy that loses answers, and across a restart of its server."""

import http.client
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import jobs
import pytest
from server import Server

import drover


class Relay(BaseHTTPRequestHandler):
    """Passes requests on, and meets each with the next of the proxy's `faults`."""

    def relay(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.keys.append(self.headers["Idempotency-Key"])
        fault = self.server.faults.pop(0) if self.server.faults else None
        status, answer = fault, b"<html>Not Drover</html>"
        if not isinstance(fault, int):
            connection = http.client.HTTPConnection(self.server.upstream)
            connection.request(self.command, self.path, body, dict(self.headers))
            response = connection.getresponse()
            status, answer = response.status, response.read()
            connection.close()
        if fault != "lose":
            self.send_response(status)
            self.send_header("Retry-After", "1")
            self.end_headers()
            self.wfile.write(answer)

    do_GET = do_POST = do_PUT = relay

    def log_message(self, *_):
        pass


@pytest.fixture
def proxy(server):
    with ThreadingHTTPServer(("127.0.0.1", 0), Relay) as proxy:
        proxy.upstream, proxy.faults, proxy.keys = server.address, [], []
        proxy.client = drover.Client(f"127.0.0.1:{proxy.server_port}", retries=2)
        threading.Thread(target=proxy.serve_forever, args=[0.02]).start()
        yield proxy
        proxy.shutdown()


def test_a_submission_whose_answer_is_lost_queues_one_job(proxy, client):
    proxy.faults += ["lose", "lose"]
    job = proxy.client.submit(jobs.shift(name="once"))
    assert len(proxy.keys) == 3 and len(set(proxy.keys)) == 1
    assert [listed.id for listed in client.jobs() if listed.name == "once"] == [job.id]


def test_a_key_of_the_callers_gives_the_same_job_again(client):
    first, second = (client.submit(jobs.shift(), idempotency_key="nightly-1") for _ in range(2))
    assert first.id == second.id
    with pytest.raises(drover.InvalidRequest):
        client.submit(jobs.shift(to=1.0), idempotency_key="nightly-1")


def test_a_rollback_whose_answer_is_lost_is_not_repeated(proxy, policy, other_policy):
    for each in (policy, other_policy, policy):
        each.deploy("careful")
    deployment = proxy.client.deployment("careful")
    proxy.faults.append("lose")
    with pytest.raises(drover.Unreachable, match="may have worked"):
        deployment.rollback()
    assert deployment.refresh().revision == 4


def test_a_busy_server_gets_the_pause_that_it_asks_for(proxy, policy, monkeypatch):
    pauses = []
    monkeypatch.setattr(time, "sleep", pauses.append)
    proxy.faults += [429, 503]
    assert proxy.client.policy(policy.id).id == policy.id
    assert pauses == [1, 1]
    proxy.faults += [502, 502, 502]
    with pytest.raises(drover.ApiError, match="answered 502"):
        proxy.client.policy(policy.id)


def test_another_kind_of_server_is_named_as_such(proxy):
    proxy.faults.append(200)
    with pytest.raises(drover.Unreachable, match="does not answer as Drover"):
        proxy.client.jobs()


def test_a_proxy_from_the_environment_is_not_used_for_loopback(proxy, server, monkeypatch):
    monkeypatch.setenv("http_proxy", proxy.client.url)
    monkeypatch.setenv("no_proxy", "")
    drover.Client(server.url).jobs(limit=1)
    assert proxy.keys == []


def test_waiting_outlasts_a_restart(tmp_path):
    with Server(tmp_path, "--workers", "0") as server:
        job = drover.Client(server.url, retries=9).submit(jobs.shift())
    with pytest.raises(drover.Unreachable, match="drover serve"):
        drover.Client(server.url, retries=0).jobs()
    server.flags = ("--workers", "1")
    restart = threading.Timer(0.2, server.start)
    restart.start()
    try:
        assert job.wait(timeout=120).report.constraints_met
    finally:
        restart.join()
        server.stop()
