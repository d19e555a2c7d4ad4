"""A scripted judge's answers, and what it was shown."""

import json

from tests.support.replies import says

JUDGE = "gemini-3.5-flash-lite"


def verdict(decision, reason="It is so."):
    return says(json.dumps({"reason": reason, "decision": decision}))


def evidence(request):
    [turn] = request.body["contents"]
    [part] = turn["parts"]
    return json.loads(part["text"])
