"""The soak's judgement: a sound run passes, and each kind of fault fails it."""

from dataclasses import replace

import orjson
import pytest

from benchmarks.harness.replies import read_chat
from benchmarks.harness.traffic import Exchange
from benchmarks.soak import __main__ as command
from benchmarks.soak import answers, formats, mishaps, verdict
from benchmarks.soak.ledger import COMPLETE, CUT_OFF, ERROR, WRONG, Expectation, Ledger

OWN, OTHER = answers.new_nonce("steady"), answers.new_nonce("steady")
REQUESTS = verdict.LEVELS_NEED
WHOLE = {
    read_chat: lambda text: {"choices": [{"message": {"content": text}, "finish_reason": "stop"}]},
    formats.read_gemini: lambda text: {
        "candidates": [{"content": {"parts": [{"text": text}]}, "finishReason": "STOP"}]
    },
    formats.read_message: lambda text: {
        "type": "message",
        "content": [{"type": "text", "text": text}],
        "stop_reason": "end_turn",
    },
    formats.read_response: lambda text: {
        "id": "r",
        "status": "completed",
        "output": [{"type": "message", "content": [{"text": text}]}],
    },
}


def outcome(body, read=read_chat, status=200):
    ledger, sent = Ledger(), body if isinstance(body, bytes) else orjson.dumps(body)
    ledger.enter("kind", Exchange(0, 1, status, [(1, sent)]), Expectation(read, [answers.text([OWN])]), [OWN])
    [only] = ledger.outcomes["kind"]
    return only


@pytest.mark.parametrize("read", WHOLE)
def test_only_its_own_whole_text_is_right(read):
    texts = answers.text([OWN]), answers.text([OTHER]), answers.text([OWN])[:-3]
    assert [outcome(WHOLE[read](text), read) for text in texts] == [COMPLETE, WRONG, WRONG]


def test_error_must_be_its_own_and_have_a_cause():
    errors = (OWN, 503), (OTHER, 503), (OWN, 500)
    assert [outcome({"error": {"message": m}}, status=status) for m, status in errors] == [ERROR, WRONG, WRONG]


def test_message_stream_must_be_closed():
    deltas = {"text": answers.text([OWN])}, {"stop_reason": "end_turn"}
    body = b"".join(b"data: %b\n\n" % orjson.dumps({"type": "delta", "delta": delta}) for delta in deltas)
    assert outcome(body, formats.read_message) == WRONG
    assert outcome(body + b'data: {"type":"message_stop"}\n\n', formats.read_message) == COMPLETE


def test_stalled_client_must_be_cut_off():
    begun = b"HTTP/1.1 200 OK\r\n\r\n" + OWN.encode()
    assert mishaps.stall_outcome("reading", begun, [OWN]) == CUT_OFF
    assert not mishaps.stall_outcome("reading", begun + b"\r\n0\r\n\r\n", [OWN])
    assert not mishaps.stall_outcome("reading", begun, [OTHER])
    assert not mishaps.stall_outcome("in its body", begun, [OWN])


def sound_run(growth=0, wrong=0, usage=None, upstream=None, **changes):
    ledger = Ledger()
    ledger.sent = REQUESTS
    ledger.outcomes["chat"].update({COMPLETE: REQUESTS - wrong, WRONG: wrong})
    ledger.model_requests["steady"], ledger.received["rough prompt_tokens"] = 10, 800
    billed = {f"{account} prompt_tokens": 1000 for account in ("steady", "failover", "rough")}
    samples = [(REQUESTS * n // 4, {("A", "memory, MB"): 100 + growth * n, ("Redis", "keys"): 5}) for n in range(4)]
    totals = billed | {"failover prompt_tokens": 950, "rough prompt_tokens": 800, "steady requests": 10}
    counts, at_risk = billed | {"open": 0} | (upstream or {}), {"failover prompt_tokens": 50}
    run = verdict.Run(
        REQUESTS, 1, ledger, samples, samples[-1][1], (1, 2), counts, 0, [True], totals | (usage or {}), at_risk
    )
    return replace(run, **changes)


@pytest.mark.parametrize(
    ("fault", "claim"),
    [
        ({"wrong": 1}, "its own whole reply"),
        ({"growth": 7}, "Levels off: A memory"),
        ({"usage": {"steady prompt_tokens": 999}}, "steady prompt_tokens"),
        ({"usage": {"steady prompt_tokens": 1001}}, "steady prompt_tokens"),
        ({"usage": {"failover prompt_tokens": 949}}, "failover prompt_tokens"),
        ({"usage": {"rough prompt_tokens": 799}}, "rough prompt_tokens"),
        ({"usage": {"rough prompt_tokens": 1001}}, "rough prompt_tokens"),
        ({"usage": {"steady requests": 9}}, "steady requests"),
        ({"upstream": {"strays": 1}}, "the right key"),
        ({"upstream": {"files held": 1}}, "Deleted files"),
        ({"upstream": {"open": 1}}, "left open"),
        ({"reloads": [True, False]}, "reload"),
        ({"tracebacks": 1}, "traceback"),
    ],
)
def test_each_fault_fails_its_claim_alone(fault, claim):
    [failed] = [each.what for each in verdict.claims(sound_run(**fault)) if each.holds is False]
    assert claim in failed


def test_exit_status_follows_the_verdict(monkeypatch, tmp_path):
    runs = [sound_run(wrong=1), sound_run()]

    async def soak(*_):
        return runs.pop(0)

    monkeypatch.setattr(command, "soak", soak)
    monkeypatch.setattr(command, "prepare_to_spawn", lambda: None)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr("sys.argv", ["soak"])
    with pytest.raises(SystemExit, match="The soak failed"):
        command.main()
    command.main()
