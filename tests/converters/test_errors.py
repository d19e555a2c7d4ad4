import pytest

from converters import errors
from converters.jsonio import dumps
from converters.upstream_errors import from_json, from_reply
from tests.support.replies import google_error

DAILY = {"violations": [{"quotaId": "RequestsPerMinute"}, {"quotaId": "RequestsPerDay"}]}


@pytest.mark.parametrize(
    ("upstream", "kind", "status", "code"),
    [
        (google_error(400), errors.UpstreamRefusal, 400, "invalid_request"),
        (google_error(400, "No.", {"reason": "API_KEY_INVALID"}), errors.KeyInvalid, 401, "invalid_api_key"),
        (google_error(400, "The input token count (9) exceeds"), errors.ContextTooLong, 400, "context_length_exceeded"),
        (google_error(400, "Corrupted thought signature."), errors.SignatureRefused, 400, "invalid_request"),
        (google_error(400, "Cannot fetch content from the URL."), errors.LinkRefused, 400, "invalid_request"),
        (google_error(401), errors.KeyInvalid, 401, "invalid_api_key"),
        (google_error(402), errors.BalanceSpent, 429, "insufficient_quota"),
        (google_error(403), errors.Forbidden, 403, "permission_denied"),
        (google_error(403, "No.", {"reason": "SERVICE_DISABLED"}), errors.KeySuspended, 403, "permission_denied"),
        (google_error(404), errors.ModelNotFound, 404, "model_not_found"),
        (google_error(400, "User location is not supported."), errors.UpstreamUnusable, 502, "upstream_error"),
        (google_error(405), errors.UpstreamUnusable, 502, "upstream_error"),
        (google_error(407), errors.UpstreamUnusable, 502, "upstream_error"),
        (google_error(409), errors.UpstreamError, 502, "upstream_error"),
        ({"error": {"code": 409, "status": "ALREADY_EXISTS"}}, errors.UpstreamRefusal, 400, "invalid_request"),
        (google_error(410), errors.ModelNotFound, 404, "model_not_found"),
        (google_error(499), errors.UpstreamError, 502, "upstream_error"),
        ({"error": {"message": ["a"], "code": [1], "status": {}}}, errors.UpstreamError, 502, "upstream_error"),
        (google_error(429), errors.RateLimited, 429, "rate_limit_exceeded"),
        (google_error(429, "No.", DAILY, {"retryDelay": "3s"}), errors.QuotaSpent, 429, "insufficient_quota"),
        (google_error(429, "Your prepayment credits are depleted."), errors.BalanceSpent, 429, "insufficient_quota"),
        (google_error(500), errors.UpstreamError, 502, "upstream_error"),
        ([google_error(503)], errors.Unavailable, 503, "upstream_unavailable"),
        (google_error(504), errors.Timeout, 504, "upstream_timeout"),
        ({"error": {"code": "model_not_found"}}, errors.ModelNotFound, 404, "model_not_found"),
        ({"error": "Broken."}, errors.UpstreamError, 502, "upstream_error"),
    ],
)
def test_classification(upstream, kind, status, code):
    error = from_json(upstream)
    assert (type(error), error.status, error.code) == (kind, status, code)


@pytest.mark.parametrize(
    ("details", "header", "seconds"),
    [([{"retryDelay": "1.5s"}], "9", 1.5), ([], "9", 9), ([], "nan", None), ([], "-1", None), ([], None, None)],
)
def test_retry_delay(details, header, seconds):
    assert from_reply(429, dumps(google_error(429, "No.", *details)), header).retry_after == seconds


@pytest.mark.parametrize(
    ("message", "blames_key"),
    [
        ("Your project has been denied access. Please contact support.", True),
        ("Generative Language API has not been used in project 7 before or it is disabled.", True),
        ("Requests from referer <empty> are blocked.", True),
        ("Method doesn't allow unregistered callers (callers without established identity).", True),
        ("You do not have permission to access the File abc or it may not exist.", False),
        ("You do not have permission to access the File project is denied or it may not exist.", False),
        ("CachedContent not found (or permission denied)", False),
    ],
)
def test_a_403_blames_the_key_only_when_it_is_about_the_whole_project(message, blames_key):
    assert type(from_json(google_error(403, message))) is (errors.KeySuspended if blames_key else errors.Forbidden)


def test_a_page_that_is_not_json_is_quoted_only_when_short():
    assert from_reply(502, b"<h1>Bad</h1>").message == "The upstream answered HTTP 502. <h1>Bad</h1>"
    assert from_reply(502, b"x" * 5000).message == "The upstream answered HTTP 502."


def test_each_client_format_has_its_own_shape():
    error = from_reply(400, dumps({"error": {"message": "No.", "param": "n", "code": "too_many"}}))
    assert error.for_openai() == {
        "error": {"message": "No.", "type": "invalid_request_error", "param": "n", "code": "too_many"}
    }
    assert error.for_gemini() == {"error": {"code": 400, "message": "No.", "status": "INVALID_ARGUMENT"}}


def test_keys_are_scrubbed_from_the_message_and_the_details():
    error = from_json(google_error(403, "Key x, example, key=long-secret-key.", {"metadata": ["along-secret-key"]}))
    error.scrub(["x", "long-secret-key", ""])
    assert error.message == "Key [redacted], example, key=[redacted]."
    assert error.for_gemini()["error"]["details"] == [{"metadata": ["a[redacted]"]}]


@pytest.mark.parametrize(
    ("status", "error", "kind"),
    [
        (400, {"type": "exceed_context_size_error", "message": "No."}, errors.ContextTooLong),
        (500, {"message": "input (902 tokens) is too large to process."}, errors.ContextTooLong),
        (None, "The model is loaded with context length of only 4096 tokens", errors.ContextTooLong),
        (400, {"message": "Provider error", "metadata": {"raw": "prompt is too long"}}, errors.ContextTooLong),
        (429, {"message": "Slow down, or reduce the length of the messages."}, errors.RateLimited),
        (501, {"type": "not_supported_error", "message": "No."}, errors.Unsupported),
        (500, {"message": "Failed to parse tool call arguments as JSON"}, errors.UpstreamRefusal),
        (None, {"type": "invalid_request_error", "message": "No."}, errors.UpstreamRefusal),
        (None, {"code": "429", "message": "No."}, errors.RateLimited),
        (401, {"type": "invalid_request_error", "message": "No."}, errors.KeyInvalid),
        (500, {"type": "server_error", "message": "No."}, errors.UpstreamError),
    ],
)
def test_a_compatible_servers_error_is_read_by_its_type_and_wording(status, error, kind):
    assert type(from_json({"error": error}, status)) is kind


def test_a_fastapi_servers_list_of_problems_is_put_in_words():
    problem = {"type": "extra_forbidden", "loc": ["body", "seed"], "msg": "Extra inputs are not permitted", "input": 1}
    error = from_json({"detail": [problem]}, 422)
    assert error.message == "body.seed: Extra inputs are not permitted (extra_forbidden)"
