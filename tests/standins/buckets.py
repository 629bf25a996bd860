"""S3 by moto's server application, holding NOAA's public buckets. Tests may make buckets of their own in it."""

import re
from pathlib import Path

from moto.core import DEFAULT_ACCOUNT_ID
from moto.moto_server.werkzeug_app import create_backend_app
from moto.s3.models import get_canned_acl, s3_backends
from werkzeug.test import Client

from contrail_core.fetch.order import now
from tests.standins.gfs import BUCKET, Gfs
from tests.standins.server import Reply, Server

NOAA = [f"noaa-{name}" for name in ("goes16", "goes17", "goes18", "goes19", "himawari8", "himawari9")]


def key_of(name):
    """The bucket and key under which NOAA keeps a file."""
    if ahi := re.match(r"HS_H0(\d)_(\d{4})(\d\d)(\d\d)_(\d{4})", name):
        return f"noaa-himawari{ahi[1]}", "/".join(["AHI-L1b-FLDK", *ahi.groups()[1:], name])
    abi = re.match(r"OR_(ABI-L1b-Rad[FCM]).*_G(\d\d)_s(\d{4})(\d{3})(\d\d)", name)
    return f"noaa-goes{abi[2]}", "/".join([abi[1], *abi.groups()[2:], name])


def _unless_in_the_future(entry):
    """A listing's entry, if the clock has passed the start of its scan."""
    start = re.search(rb"_s(\d{13})", entry[0])
    return b"" if start and start[1].decode() > f"{now():%Y%j%H%M%S}" else entry[0]


class Buckets(Server):
    """moto keeps its buckets per process, so only one of these can be open at a time."""

    def __init__(self, folder=None, weather=None):
        super().__init__()
        self.gfs = Gfs(weather)
        self._app, self._backend = create_backend_app("s3"), s3_backends[DEFAULT_ACCOUNT_ID]["aws"]
        for bucket in (*NOAA, BUCKET):
            self.create_bucket(bucket).set_acl(get_canned_acl("public-read"))
        for path in sorted(Path(folder).iterdir()) if folder else []:
            self.add(path.name, path.read_bytes())

    def create_bucket(self, name):
        return self._backend.create_bucket(name, "us-east-1")

    def add(self, name, content):
        self.put(*key_of(name), content)

    def put(self, bucket, key, content):
        self._backend.put_object(bucket, key, content).set_acl(get_canned_acl("public-read"))

    def remove(self, pattern):
        """Withdraw NOAA's files whose key matches, as "/2019/300/19/" does for an hour."""
        for bucket in NOAA:
            for key in [key for key in self._backend.get_bucket(bucket).keys if re.search(pattern, key)]:
                self._backend.delete_object(bucket, key)

    def answer(self, request):
        with self.lock:
            if request.path.startswith(f"/{BUCKET}/gfs."):
                return self.gfs.answer(request) or self.refusal(404)
            reply = Client(self._app).open(
                request.target,
                self.url,
                method=request.method,
                headers=list(request.headers.items()),
                data=request.body,
            )
            if "list-type" in request.query:
                reply.set_data(re.sub(rb"(?s)<Contents>.*?</Contents>", _unless_in_the_future, reply.get_data()))
            return Reply(reply.status_code, reply.get_data(), dict(reply.headers))

    def refusal(self, status):
        code = {503: "SlowDown", 403: "AccessDenied", 404: "NoSuchKey", 500: "InternalError"}.get(status, "Throttling")
        return Reply(status, f"<Error><Code>{code}</Code><Message>{code}</Message></Error>".encode())

    def __exit__(self, *error):
        super().__exit__(*error)
        for bucket in list(self._backend.buckets):
            for key in list(self._backend.get_bucket(bucket).keys):
                self._backend.delete_object(bucket, key)
            self._backend.delete_bucket(bucket)

    @property
    def environment(self):
        return {"AWS_ENDPOINT_URL": self.url, "AWS_EC2_METADATA_DISABLED": "true"}
