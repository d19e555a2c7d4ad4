"""`check --live`, against stand-ins that work and stand-ins that fail."""

import base64
import json
import re
import socket
import subprocess
import sys
import zlib

import pytest

from app.commands.live.run import check_live
from app.config.errors import ConfigError
from app.config.schema import Config
from tests.support.capable import capable, turn_of
from tests.support.gateway import COMMAND, GEMINI_KEY, MODEL, environment, provider
from tests.support.gemini_rules import PLACEHOLDER
from tests.support.replies import (
    Raw,
    bad_key,
    call,
    event,
    fails,
    openai_refuses,
    over_quota,
    says,
    sse,
    whole,
)

STEPS = ["text", "stream", "tool loop", "structured output", "picture input", "embeddings"]
STEP_OF = {
    "text": "text",
    "stream": "stream",
    "call": "tool loop",
    "result": "tool loop",
    "json": "structured output",
    "picture": "picture input",
    "vectors": "embeddings",
}
MODELS = {"chat": {"provider": "p", "model": MODEL}, "vectors": {"provider": "p", "model": "gemini-embedding-2"}}


class Report:
    def __init__(self, passed, text):
        self.passed = passed
        self.text = text
        self.rows = {step: line for step in STEPS for line in text.splitlines() if line.startswith(f"{step}  ")}

    def steps(self, result):
        return [step for step, line in self.rows.items() if line.removeprefix(step).split()[0] == result]

    def dollars(self, words):
        return float(re.search(rf"{words} \$(\d+\.\d+)", self.text)[1])


@pytest.fixture
def check(upstream, capsys):
    async def run(model=None, embedding_model=None, details=False, entry=None, **sections):
        config = {"providers": {"p": provider(upstream) | (entry or {})}, "models": MODELS} | sections
        passed = await check_live(Config.model_validate(config), model, embedding_model, details)
        return Report(passed, "".join(capsys.readouterr()))

    upstream.will(capable())
    return run


@pytest.fixture
def command(upstream, tmp_path):
    def run(*flags, **variables):
        env = environment(tmp_path, **{"GEMINI_BASE_URL": upstream.url, "GEMINI_API_KEY": GEMINI_KEY} | variables)
        arguments = [*COMMAND, "check", *flags]
        return subprocess.run(arguments, cwd=tmp_path, env=env, capture_output=True, text=True, timeout=60)

    return run


def test_command_passes_on_the_shipped_config_and_leaves_nothing(command, upstream, tmp_path):
    upstream.will(capable())
    done = command("--live")
    assert (done.returncode, done.stderr) == (0, "")
    assert Report(True, done.stdout).steps("pass") == STEPS
    assert [turn_of(request) for request in upstream.requests] == list(STEP_OF)
    assert {request.model for request in upstream.requests} == {"gemini-4-hydrogen", "gemini-embedding-2"}
    assert not any(request.fault for request in upstream.requests) and not list(tmp_path.iterdir())


def test_command_fails_if_one_step_does(command, upstream):
    upstream.will(capable(picture=says("I see no picture.")))
    done = command("--live", "--model", "gpt-4o-mini")
    assert done.returncode == 1 and "5 of 6 steps passed" in done.stdout
    assert upstream.requests[0].model == "gemini-3.5-flash-lite"


def test_command_spends_nothing_without_a_key_or_the_flag(command, upstream):
    assert "needs a key" in command("--live", GEMINI_API_KEY="").stderr
    assert "need --live" in command("--model", MODEL).stderr
    assert upstream.requests == []


@pytest.mark.parametrize("entry", [{"type": "gemini-sdk"}, {"type": "openai"}, {"transport": "httpx"}], ids=str)
async def test_any_provider_can_pass(check, entry):
    report = await check(entry=entry)
    assert report.passed and report.steps("pass") == STEPS


async def test_gateway_supplies_the_real_signature(check, upstream):
    await check()
    [second_turn] = [request.body for request in upstream.requests if turn_of(request) == "result"]
    assert second_turn["contents"][1]["parts"][0]["thoughtSignature"] in upstream.signatures


async def test_picture_is_yellow(check, upstream):
    await check()
    [body] = [request.body for request in upstream.requests if turn_of(request) == "picture"]
    data = base64.b64decode(body["contents"][0]["parts"][1]["inlineData"]["data"])
    assert zlib.decompress(data.partition(b"IDAT")[2]) == (b"\0" + b"\xff\xff\0" * 64) * 64


@pytest.mark.parametrize("turn", STEP_OF)
@pytest.mark.parametrize(
    ("reply", "words"),
    [
        (fails(400), "400 invalid_request: The upstream refused"),
        (fails(404), "404 model_not_found"),
        (fails(503), "503 upstream_unavailable"),
        (Raw([b"<html>"]), "502 upstream_error"),
    ],
    ids=["refusal", "missing", "overload", "garbage"],
)
async def test_error_fails_its_own_step_alone(check, upstream, turn, reply, words):
    upstream.will(capable(**{turn: reply}))
    report = await check()
    assert not report.passed and report.steps("FAIL") == [STEP_OF[turn]] and len(report.steps("pass")) == 5
    assert words in report.rows[STEP_OF[turn]]


def refuses_signatures(request):
    return says("marmalade") if PLACEHOLDER in json.dumps(request.body) else fails(400, "Corrupted thought signature.")


def vectors(*values):
    return whole({"embeddings": [{"values": each} for each in values]})


@pytest.mark.parametrize(
    ("turn", "reply", "words"),
    [
        ("text", says(""), "no finished text"),
        ("text", says("Hel", finish="MAX_TOKENS"), "used up its 1,024 tokens"),
        ("text", says(finish="SAFETY"), "filter blocked"),
        ("text", says("Hello.", counts={}), "no token counts"),
        ("text", Raw([], hangs=True), "504 upstream_timeout"),
        ("stream", Raw([sse(event("Hel"))]), "502 upstream_error"),
        ("stream", Raw([sse(event("Hel"))], reset=True), "502 upstream_error"),
        ("stream", says("Hello.", counts={}), "no token counts"),
        ("call", says("I will not."), "did not call the tool"),
        ("call", says(call("get_password", {"gate": 1})), "does not fit the tool"),
        ("result", says("I do not know."), "does not use the tool's result"),
        ("result", refuses_signatures, "signature was lost or refused"),
        ("json", says("A cat."), "not JSON that fits"),
        ("json", says('{"name": "cat", "legs": "four"}'), "not JSON that fits"),
        ("picture", says("Blue."), "does not name the picture's colour"),
        ("vectors", vectors([1, 2], [1, 2]), "the same vector"),
        ("vectors", vectors([0, 0], [1, 2]), "empty or zero"),
        ("vectors", vectors([1, 2]), "502 upstream_error"),
    ],
)
async def test_wrong_answer_fails_its_step(check, upstream, turn, reply, words):
    upstream.will(capable(**{turn: reply}))
    hangs = getattr(reply, "hangs", False)
    report = await check(entry={"timeout": {"total": 2}} if hangs else None)
    assert not report.passed and report.steps("FAIL") == [STEP_OF[turn]]
    assert words in report.rows[STEP_OF[turn]]


async def test_rate_limit_is_waited_out_and_refusals_are_mended(check, upstream):
    upstream.will(over_quota(delay="0.01s"), capable())
    assert (await check()).passed
    refusal = openai_refuses("Unsupported parameter: 'max_tokens'.", param="max_tokens", code="unsupported_parameter")
    upstream.will(lambda request: refusal if "max_tokens" in request.body else capable()(request))
    assert (await check(entry={"type": "openai"})).passed
    assert upstream.requests[1].body["max_completion_tokens"] == 1024


async def test_no_fallback_or_second_key_hides_a_failure(check, upstream):
    upstream.will(lambda request: capable()(request) if request.model == "gemini-4-neon" else fails(404))
    spare = {"spare": {"provider": "p", "model": "gemini-4-neon"}}
    report = await check(models={"chat": MODELS["chat"] | {"fallbacks": ["spare"]}} | spare)
    assert report.steps("FAIL") == STEPS[:5]
    upstream.will(lambda request: capable()(request) if request.key == "second-key" else bad_key())
    assert (await check(entry={"api_keys": ["first-key", "second-key"]})).steps("FAIL") == STEPS


async def test_bound_is_printed_before_the_first_call(check, upstream, capsys):
    printed = []
    upstream.will(lambda _: printed.append(capsys.readouterr().out) or says("Hello."), capable())
    await check()
    assert "This costs at most $" in printed[0]


@pytest.mark.parametrize("finish", ["STOP", "CONTINUATION", "MALFORMED_RESPONSE"])
async def test_bound_holds_when_the_config_and_the_upstream_do_their_worst(check, upstream, finish):
    def spends_all(request):
        output = request.body["generationConfig"]["maxOutputTokens"]
        prompt = 10_000 if turn_of(request) == "picture" else 500
        counts = {"promptTokenCount": prompt, "thoughtsTokenCount": output, "totalTokenCount": prompt + output}
        return says(finish=finish, counts=counts, continuationToken="more")

    upstream.will(spends_all)
    dear = {"defaults": {"service_tier": "priority", "max_tokens": 60_000}, "profile": {"thinks_unasked": False}}
    report = await check(
        models={"chat": MODELS["chat"] | dear | {"price": {"input": 100, "output": 1000}}},
        entry={"retry": {"attempts": 9, "initial_delay": 0}},
    )
    assert len(upstream.requests) == 10 and not any("serviceTier" in request.body for request in upstream.requests)
    assert report.dollars("at most") * 0.7 < report.dollars("for about") < report.dollars("at most")


async def test_unknown_price_is_not_called_zero(check):
    report = await check(entry={"type": "openai"})
    assert "in dollars is not known" in report.text and "$" not in report.text


SECRETS = {
    "key": "key-of-the-operator",
    "token": "opaque-access-token",
    "project": "acme-secret-project",
    "number": "735102946810",
    "host": "llm.acme.internal",
    "password": "proxy-password",
}
GOSSIP = " ".join(SECRETS.values())
PROJECT = SECRETS["project"]


def secrets_in(text):
    return [secret for secret in [*SECRETS.values(), "127.0.0."] if secret.lower() in text.lower()]


@pytest.mark.parametrize(
    "reply",
    [
        *(fails(status, GOSSIP, {"reason": GOSSIP}) for status in (400, 401, 403, 404, 418, 429, 500)),
        whole({"error": {"message": GOSSIP, "code": PROJECT, "param": PROJECT, "status": PROJECT}}, 400),
        Raw([GOSSIP.encode()], 502),
        Raw([], 302, {"location": f"/{PROJECT}"}),
        says(GOSSIP),
        says(finish=PROJECT, finishMessage=GOSSIP),
        says(call(PROJECT, {"door": GOSSIP})),
        whole(event(GOSSIP, finish="STOP") | {"modelVersion": PROJECT}),
    ],
)
async def test_report_repeats_nothing_from_the_upstream_or_the_config(check, upstream, reply):
    upstream.will(reply)
    entry = provider(upstream, keys=[SECRETS["key"]]) | {"base_url": f"{upstream.url}/{PROJECT}/v1beta"}
    models = {f"{PROJECT}-{kind}": {"provider": PROJECT} for kind in ("chat", "embedding")}
    report = await check(providers={PROJECT: entry}, models=models)
    assert len(report.rows) == 6 and not report.passed
    assert secrets_in(report.text) == []


@pytest.mark.skipif(sys.platform != "linux", reason="needs a second loopback address, since 127.0.0.1 is never proxied")
def test_command_shows_no_proxy_or_its_credentials(command):
    with socket.socket() as closed:
        closed.bind(("127.0.0.2", 0))
        address = f"127.0.0.2:{closed.getsockname()[1]}"
        proxy = f"http://{PROJECT}:{SECRETS['password']}@{address}"
        done = command("--live", HTTP_PROXY=proxy, NO_PROXY="", GEMINI_BASE_URL=f"http://{address}")
    assert done.returncode == 1 and done.stdout.count("The connection failed") == 6
    assert secrets_in(done.stdout + done.stderr) == []


async def test_details_give_the_upstreams_words_less_keys_and_escapes(check, upstream):
    upstream.will(capable(json=fails(400, f"Unknown name 'x' for {GEMINI_KEY}\x1b[2J"), picture=says("Blue.")))
    details = (await check(details=True)).text.partition("Details.")[2]
    assert "Unknown name 'x' for [redacted]\\x1b[2J" in details and "picture input: 'Blue.'" in details


async def test_embeddings_are_skipped_unless_there_is_a_model_for_them(check):
    models = {"chat": MODELS["chat"], "local/*": {"provider": "p", "model": "*"}}
    report = await check(models=models)
    assert report.passed and report.steps("skip") == ["embeddings"] and "5 of 5" in report.text
    assert (await check(models=models, embedding_model="local/nomic")).steps("pass") == STEPS


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"model": "caht"}, "Did you mean 'chat'"),
        ({"embedding_model": "nonesuch"}, "unknown model 'nonesuch'"),
        ({"model": "vectors"}, "not a chat model"),
        ({"models": {"gemini-*": {"provider": "p"}}}, "Choose one with --model"),
    ],
)
async def test_wrong_choice_of_model_is_refused_before_any_call(check, upstream, arguments, words):
    with pytest.raises(ConfigError, match=words):
        await check(**arguments)
    assert upstream.requests == []
