"""EUMETSAT's Data Store, as far as eumdac 3.1.1 asks it: token.py, collection.py, product.py and request.py."""

import base64
import re
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from contrail_core.fetch.order import now
from tests.standins.server import Reply, Server, as_file, as_json

CONSUMER = {"EUMETSAT_CONSUMER_KEY": "consumerKey4f1c", "EUMETSAT_CONSUMER_SECRET": "consumerSecret9b7e"}
TOKEN = "6c1f0b52-token-3d77"
FCI, SEVIRI = "EO:EUM:DAT:0662", "EO:EUM:DAT:MSG:HRSEVIRI"
_SCAN = {FCI: pd.Timedelta(seconds=561), SEVIRI: pd.Timedelta(seconds=754)}
_OPTIONS = "".join(
    f'<parameters:Parameter name="{name}"/>' for name in ("format", "pi", "si", "c", "dtstart", "dtend", "sort", "set")
)
_DESCRIPTION = (
    '<OpenSearchDescription xmlns="http://a9.com/-/spec/opensearch/1.1/" '
    'xmlns:parameters="http://a9.com/-/spec/opensearch/extensions/parameters/1.0/">'
    f'<Url type="application/atom+xml"/><Url type="application/json">{_OPTIONS}</Url></OpenSearchDescription>'
)


@dataclass
class PublishedScan:
    collection: str
    start: pd.Timestamp
    published: pd.Timestamp
    entries: dict

    def feature(self, name):
        properties = {
            "identifier": name,
            "parentIdentifier": self.collection,
            "date": f"{self.start:%FT%T}.665Z/{self.start + _SCAN[self.collection]:%FT%T}.512Z",
            "updated": f"{self.published:%FT%T}.1Z",
            "productInformation": {"size": sum(map(len, self.entries.values())) // 1024},
            "extraInformation": {},
            "links": {"sip-entries": [{"title": entry} for entry in self.entries]},
        }
        return {"id": name, "geometry": None, "properties": properties}


class Eumetsat(Server):
    def __init__(self):
        super().__init__()
        self.products, self.licence_accepted, self.honours_ranges, self.token = {}, True, True, TOKEN

    def publish(self, collection, cycle, entries, after_s=800):
        """A scan that begins nine seconds into its repeat cycle. `entries` are files, or contents by name."""
        if not isinstance(entries, dict):
            entries = {Path(path).name: Path(path).read_bytes() for path in entries}
        start = pd.Timestamp(cycle) + pd.Timedelta(seconds=9)
        published = start + pd.Timedelta(seconds=after_s)
        name = f"W_XX-EUMETSAT-Darmstadt,IMG+SAT,{collection[-4:]}_C_EUMT_{published:%Y%m%d%H%M%S}_{start:%Y%m%d%H%M%S}"
        self.products[name] = PublishedScan(collection, start, published, entries | {"manifest.xml": b"<manifest/>"})

    def answer(self, request):
        authorization = request.headers.get("Authorization", "")
        if (request.method, request.path) == ("POST", "/token"):
            is_known = authorization == "Basic " + base64.b64encode(":".join(CONSUMER.values()).encode()).decode()
            if not (is_known and b"grant_type=client_credentials" in request.body):
                return as_json({"error": "invalid_client"}, 401)
            return as_json({"access_token": self.token, "token_type": "Bearer", "expires_in": 3600})
        if authorization != f"Bearer {self.token}":
            return as_json({"code": 900901, "description": "Invalid Credentials"}, 401)
        if request.path == "/data/search-products/1.0.0/osdd":
            return Reply(200, _DESCRIPTION.encode())
        if request.path == "/data/search-products/1.0.0/os":
            return self._search(request.query)
        if asked := re.fullmatch("/data/download/1.0.0/collections/(.+)/products/(.+)/entry", request.path):
            return self._download(*asked.groups(), request)
        return self.refusal(404)

    def _search(self, query):
        """Whatever overlaps the time, the newest first, a page at a time."""
        start, end, first = pd.Timestamp(query["dtstart"]), pd.Timestamp(query["dtend"]), int(query["si"])
        found = [
            product.feature(name)
            for name, product in sorted(self.products.items(), key=lambda item: item[1].start, reverse=True)
            if product.collection == query["pi"]
            and start - _SCAN[product.collection] <= product.start <= end
            and product.published <= now()
        ]
        return as_json({"totalResults": len(found), "features": found[first : first + int(query["c"])]})

    def _download(self, collection, name, request):
        product, entry = self.products.get(name), request.query["name"]
        if product is None or product.collection != collection or entry not in product.entries:
            return self.refusal(404)
        if not self.licence_accepted:
            return as_json({"title": "Unauthorised", "description": "GeneralLicense required"}, 403)
        reply = as_file(product.entries[entry], request) if self.honours_ranges else Reply(200, product.entries[entry])
        reply.headers["Content-Disposition"] = f'attachment; filename="{entry}"'
        return reply

    def refusal(self, status):
        if status == 429:
            return as_json({"message": {"reason": "Maximum number of requests exceeded"}}, status)
        return super().refusal(status)

    @property
    def environment(self):
        return {"CONTRAIL_PROVIDERS__EUMETSAT_URL": self.url}
