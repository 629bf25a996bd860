"""A task tries again after a lost connection, and not after bad input."""

import socket
import socketserver
import threading
from contextlib import suppress
from urllib.parse import urlsplit

import fsspec
import pytest
from prefect import flow as prefect_flow
from prefect.runtime import task_run

import contrail_core as cc
from tasks import stages
from tasks.cluster import Turn
from tasks.request import Request


class Line(socketserver.ThreadingTCPServer):
    """Passes bytes on to S3. While it is down, it hangs up on whatever writes into a partition."""

    daemon_threads, block_on_close, is_down, dropped = True, False, True, 0


class _Relay(socketserver.BaseRequestHandler):
    def handle(self):
        with suppress(OSError), socket.create_connection(self.server.s3) as s3:
            threading.Thread(target=self._answer, args=[s3], daemon=True).start()
            while request := self.request.recv(1 << 16):
                if self.server.is_down and request.startswith(b"PUT") and b"/partitions/2" in request[:200]:
                    self.server.dropped += 1
                    return
                s3.sendall(request)

    def _answer(self, s3):
        with suppress(OSError):
            while answer := s3.recv(1 << 16):
                self.request.sendall(answer)
            self.request.shutdown(socket.SHUT_WR)


@pytest.fixture
def line(bucket, s3_server, monkeypatch):
    with Line(("127.0.0.1", 0), _Relay) as line:
        line.s3 = ("127.0.0.1", urlsplit(s3_server).port)
        threading.Thread(target=line.serve_forever, daemon=True).start()
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{line.server_address[1]}")
        monkeypatch.setenv("AWS_MAX_ATTEMPTS", "1")
        monkeypatch.setattr(fsspec.get_filesystem_class("s3"), "retries", 1)
        yield line
        line.shutdown()


@pytest.mark.usefixtures("flow")
def test_publishing_is_retried_after_s3_was_lost_but_not_after_a_refusal(midnight, line, bucket, tmp_path, monkeypatch):
    found, tries = cc.attribute(midnight.true_lines, midnight.weather, midnight.traffic), []
    with_stored_ids = stages.with_stored_ids

    def count_the_try(result, out):
        tries.append(task_run.run_count)
        line.is_down = len(tries) == 1
        return with_stored_ids(result, out)

    monkeypatch.setattr(stages, "with_stored_ids", count_the_try)
    task = stages.publish.with_options(retry_delay_seconds=0)
    publish = prefect_flow(lambda out: task(found, Request(out, found.settings), Turn()), name="retry")
    publish(f"{bucket}/retried.zarr")
    assert (tries, line.dropped > 0) == ([1, 2], True)
    assert len(cc.open_store(f"{bucket}/retried.zarr").table("detections")) == len(found.detections)

    (tmp_path / "thesis.tex").touch()
    with pytest.raises(cc.InputError, match="not a contrail store"):
        publish(str(tmp_path))
    assert tries == [1, 2, 1]
