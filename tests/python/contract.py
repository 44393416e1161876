"""Holds the SDK's traffic to api/openapi.json."""

import json
import re

from jsonschema import Draft202012Validator
from server import ROOT

DOCUMENT = json.loads((ROOT / "api/openapi.json").read_text(encoding="utf-8"))
SCHEMAS = DOCUMENT["components"]["schemas"]


def validate(value, schema):
    Draft202012Validator({**schema, "components": DOCUMENT["components"]}).validate(value)


def operation_of(request):
    # A fixed path, such as /v1/jobs/validate, wins over a pattern.
    for path in sorted(DOCUMENT["paths"], key=lambda path: path.count("{")):
        if re.fullmatch(re.sub(r"\{\w+\}", "[^/]+", path), request.url.raw_path.decode().split("?")[0]):
            return DOCUMENT["paths"][path][request.method.lower()]
    raise AssertionError(f"{request.url} is not in the document")


def check(response):
    """Checks a request and its answer, and returns the id of their operation."""
    request = response.request
    operation = operation_of(request)
    declared = {parameter["name"] for parameter in operation.get("parameters", [])}
    assert set(request.url.params) <= declared
    assert ("Idempotency-Key" in request.headers) == ("Idempotency-Key" in declared)
    response.read()
    if not response.is_success:
        validate(response.json(), SCHEMAS["ProblemDetails"])
        return operation["operationId"]
    for message, described in (
        (request, operation.get("requestBody")),
        (response, operation["responses"][str(response.status_code)]),
    ):
        if message.content:
            media_type = message.headers["Content-Type"].split(";")[0]
            schema = described["content"][media_type]["schema"]
            if media_type == "application/json":
                validate(json.loads(message.content), schema)
    return operation["operationId"]
