"""Translates OpenAI messages into Gemini contents, repaired where Gemini would refuse them.

The result depends only on the messages and the stored records, so a history's prefix keeps its bytes as it grows.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from converters.adjustments import Adjustments
from converters.chat.content import in_system_tags
from converters.chat.pairing import NO_RESULT, RESULT_ROLES, orphan_heading, pair_results
from converters.chat.signatures import PLACEHOLDER, CallRecord, carried_signature, record_key
from converters.chat.tools import CUSTOM_INPUT
from converters.chat.unknown_types import is_part_list
from converters.errors import InvalidRequest
from converters.jsonio import Json, dumps_text, parse_object
from converters.openai_to_gemini.content import ContentReader
from converters.openai_to_gemini.tools import gemini_name
from converters.profiles import Profile
from converters.wire.chat import PART_TYPES, OpenParts
from converters.wire.validation import is_valid

OPENER = "Begin."
GO_ON = "Continue."
_PLAIN_ID = re.compile(r"[A-Za-z0-9_-]{1,64}")
_NO_RECORD: CallRecord = {}


class _Step:
    """One model turn, and the user turns that answer its calls."""

    def __init__(self) -> None:
        self.parts: list[Json] = []
        self.results: list[Json] = []
        self.result_media: list[Json] = []
        self.reply: str | None = None
        """Which of the gateway's replies made the calls, when that is known."""
        self.signed = False
        self.last_result = -1
        """The index of the latest message that answers one of the calls."""
        self.ids: set[str] = set()


@dataclass
class History:
    """Translates one request's messages, and gives each tool call its signature and its result.

    Without `trust_signatures`, stored and carried signatures are left out, and the placeholder is sent where one is
    required.
    """

    profile: Profile
    adjustments: Adjustments
    content: ContentReader
    records: Mapping[str, CallRecord]
    trust_signatures: bool = True

    def translate(self, messages: list[Json]) -> tuple[list[Json], list[Json]]:
        """Returns the parts of the system instruction, and the contents."""
        self._messages = messages
        self._contents: list[Json] = []
        self._step = _Step()
        pairing = pair_results(messages)
        self._results = pairing.results
        for index in pairing.guessed:
            self._note(index, "paired_by_order")
        paired = set(pairing.results.values())
        system: list[Json] = []
        has_begun = False
        for index, message in enumerate(messages):
            role = message["role"]
            has_begun = has_begun or role not in ("system", "developer")
            if role == "assistant":
                self._assistant(index, message)
            elif role == "user":
                self._user(index, self._parts_with_name(index, message))
            elif role not in RESULT_ROLES and has_begun:
                self._late_system(index, message)
            elif role not in RESULT_ROLES:
                system += self._system(index, message)
            elif index not in paired:
                self._orphan(index, message)
        self._close_step(len(messages))
        return self._repair_ends(system)

    def _note(self, index: int, repair: str) -> None:
        self.adjustments.note(f"messages[{index}]", repair)

    def _parts_with_name(self, index: int, message: Json) -> list[Json]:
        """Returns a message's parts, preceded by its speaker's name if it has one."""
        parts = self.content.parts(message.get("content"), f"messages[{index}].content")
        if parts and message.get("name"):
            self.adjustments.note("messages.name", "sent_as_text")
            parts.insert(0, {"text": f"{message['name']}: "})
        return parts

    def _late_system(self, index: int, message: Json) -> None:
        """Adds a system message from mid-conversation as a user turn, in its place.

        In the system instruction, it would change the start of the cached prompt.
        """
        parts = self._parts_with_name(index, message)
        texts = [part["text"] for part in parts if "text" in part]
        if texts:
            parts = [{"text": in_system_tags(texts)}] + [part for part in parts if "text" not in part]
        if parts:
            self.adjustments.note("messages", "late_system_sent_as_user")
        self._user(index, parts)

    def _system(self, index: int, message: Json) -> list[Json]:
        """Returns a leading system message's text parts. Its media is added as a user turn."""
        parts = self._parts_with_name(index, message)
        media = [part for part in parts if "text" not in part]
        if media:
            self._note(index, "media_sent_as_user")
            self._user(index, media)
        return [part for part in parts if "text" in part]

    def _user(self, index: int, parts: list[Json]) -> None:
        if parts:
            self._close_step(index)
            self._contents.append({"role": "user", "parts": parts})
        else:
            self._note(index, "empty_removed")

    def _orphan(self, index: int, message: Json) -> None:
        """Adds a tool result that answers no call as a user turn."""
        text, media = self._result_content(index, in_result=False)
        self._note(index, "orphan_result_sent_as_text")
        self._user(index, [{"text": orphan_heading(message) + text}, *media])

    def _assistant(self, index: int, message: Json) -> None:
        """Adds an assistant message to the open step, or starts a new step with it."""
        parts = self._assistant_parts(index, message)
        calls = message.get("tool_calls") or []
        if not parts and not calls:
            self._note(index, "empty_removed")
            return
        if message.get("name"):
            self._name_speaker(index, message)
        if self._continues_step(index, calls, has_text=bool(parts)):
            self._note(index, "merged_with_previous_assistant_turn")
        else:
            self._close_step(index)
        self._step.parts += parts
        for position, call in enumerate(calls):
            self._call(index, position, call)

    def _name_speaker(self, index: int, message: Json) -> None:
        """Names a model turn's speaker in a turn before it. Inside the turn, the model would copy the habit."""
        if message.get("tool_calls") and self._step.results:
            # A user turn here would end the tool loop, and with it the thinking that Gemini carries through it.
            self.adjustments.drop("messages.name")
        else:
            self.adjustments.note("messages.name", "sent_as_text")
            self._user(index, [{"text": f"[The next turn is by {message['name']}.]"}])

    def _assistant_parts(self, index: int, message: Json) -> list[Json]:
        """Returns an assistant message's text and pictures, with their signatures."""
        parts = []
        content = message.get("content")
        if isinstance(content, list):
            parts = self._signed_parts(content, f"messages[{index}].content")
        elif content:
            parts = self.content.parts(content, f"messages[{index}].content")
        if message.get("audio"):
            self.adjustments.drop("messages.audio")
        if message.get("reasoning_content"):
            self.adjustments.note("messages.reasoning_content", "unused")
        if message.get("refusal"):
            parts.append({"text": message["refusal"]})
        if parts and self.trust_signatures:
            signature = carried_signature(message)
            if signature:
                # An image model signs its first text, and any other its last.
                texts = [part for part in parts if "text" in part] or parts
                signed = texts[0] if self.profile.signs_pictures else texts[-1]
                signed.setdefault("thoughtSignature", signature)
        if message.get("images"):
            parts += self._signed_parts(message["images"], f"messages[{index}].images")
        if self.profile.signs_pictures:
            self._fill_signatures(parts)
        return parts

    def _signed_parts(self, content: list[Json], path: str) -> list[Json]:
        parts = []
        for position, given in enumerate(content):
            made = self.content.parts([given], path, first_index=position)
            if made and self.trust_signatures:
                signature = carried_signature(given)
                if signature:
                    made[0]["thoughtSignature"] = signature
            parts += made
        return parts

    def _fill_signatures(self, parts: list[Json]) -> None:
        """Puts the placeholder where an image model would have signed: on its first text, and on each picture."""
        texts = [part for part in parts if "text" in part]
        for part in texts[:1] + [part for part in parts if "text" not in part]:
            if "thoughtSignature" not in part:
                part["thoughtSignature"] = PLACEHOLDER
                self.adjustments.note("thought_signature", "placeholder")

    def _continues_step(self, index: int, calls: list[Json], has_text: bool) -> bool:
        """Returns whether an assistant message is more of the open step's reply, which a client split up."""
        step = self._step
        if not step.results:
            return bool(step.parts)
        if not calls:
            return False
        record = _NO_RECORD
        if self.records:
            key = record_key(calls[0].get("id"))
            if key:
                record = self.records.get(key, _NO_RECORD)
        if step.reply and "step" in record:
            return step.reply == record["step"]
        # With no records, a parallel call shows by results that come later, or by being unsigned after a signed one.
        if step.last_result > index:
            return True
        return step.signed and not (step.reply or has_text or record or carried_signature(calls[0]))

    def _call(self, index: int, position: int, call: Json) -> None:
        """Adds a tool call, with its signature and its result, to the open step."""
        step = self._step
        name, arguments = self._name_and_arguments(index, position, call)
        key = record_key(call.get("id"))
        if key:
            record = self.records.get(key, _NO_RECORD)
            call_id = record.get("id")
        else:
            record = _NO_RECORD
            call_id = self._foreign_id(call.get("id"))
        identity = {"id": call_id, "name": name} if call_id else {"name": name}
        part: Json = {"functionCall": {**identity, "args": arguments}}
        signature = None
        if self.trust_signatures:
            signature = record.get("signature") or carried_signature(call)
        if signature:
            part["thoughtSignature"] = signature
            step.signed = True
        elif not step.results:
            part["thoughtSignature"] = PLACEHOLDER
            self.adjustments.note("thought_signature", "placeholder")
        step.reply = step.reply or record.get("step")
        if record and self.trust_signatures:
            step.parts += (*record.get("before", ()), part, *record.get("after", ()))
        else:
            step.parts.append(part)
        step.results.append({"functionResponse": identity | self._result(index, position, name)})

    def _foreign_id(self, call_id: str | None) -> str | None:
        """Returns an id that the gateway did not make, if it is plain and not yet used in this step."""
        if not call_id or call_id in self._step.ids or not _PLAIN_ID.fullmatch(call_id):
            return None
        self._step.ids.add(call_id)
        return call_id

    def _name_and_arguments(self, index: int, position: int, call: Json) -> tuple[str, Json]:
        if call.get("custom"):
            return gemini_name(call["custom"]["name"]), {CUSTOM_INPUT: call["custom"].get("input") or ""}
        if not call.get("function"):
            param = f"messages[{index}].tool_calls[{position}].function"
            raise InvalidRequest(f"Missing required parameter '{param}'.", param=param)
        given = call["function"].get("arguments")
        arguments = {} if given is None else given
        if isinstance(given, str):
            arguments = parse_object(given.strip() or "{}")
        if not isinstance(arguments, dict):
            self._note(index, "unparsable_arguments_wrapped")
            arguments = {"raw_arguments": given}
        return gemini_name(call["function"]["name"]), arguments

    def _result(self, index: int, position: int, name: str) -> Json:
        """Returns the `functionResponse` fields that answer a call, or an error if nothing does."""
        answer = self._results.get((index, position))
        if answer is None:
            self._note(index, "unanswered_call_marked")
            return {"response": {"error": NO_RESULT}}
        self._step.last_result = max(self._step.last_result, answer)
        text, media = self._result_content(answer, in_result=True)
        # Always a string: inside an object, Gemini would read any "$ref" key as a pointer to media.
        outcome = "error" if self._messages[answer].get("is_error") is True else "output"
        result: Json = {"response": {outcome: text}}
        for part in media:
            if self.profile.rich_media and "inlineData" in part:
                result.setdefault("parts", []).append(part)
            else:
                self._note(answer, "media_sent_after_results")
                self._step.result_media += ({"text": f"Returned by {name}:"}, part)
        return result

    def _result_content(self, index: int, in_result: bool) -> tuple[str, list[Json]]:
        """Returns a tool result's text and its media parts."""
        content: Any = self._messages[index].get("content")
        if content is None or isinstance(content, str):
            return content or "", []
        if not _is_content(content):
            return dumps_text(content), []
        parts = self.content.parts(content, f"messages[{index}].content", in_result)
        text = "\n".join(part["text"] for part in parts if "text" in part)
        media = [part for part in parts if "text" not in part]
        return text, media

    def _close_step(self, next_message: int) -> None:
        """Appends the open step's turns to the contents, and starts an empty step."""
        step = self._step
        if step.last_result > next_message:
            self._note(step.last_result, "late_result_moved_to_its_call")
        if not step.parts:
            return
        self._contents.append({"role": "model", "parts": step.parts})
        for parts in (step.results, step.result_media):
            if parts:
                self._contents.append({"role": "user", "parts": parts})
        self._step = _Step()

    def _repair_ends(self, system: list[Json]) -> tuple[list[Json], list[Json]]:
        """Makes the contents begin and end with a user turn, and returns the system parts and contents.

        The system parts become the first turn if the model takes no system instruction, or if there is no other turn.
        """
        contents = self._contents
        if system and not (contents and self.profile.system_instruction):
            self.adjustments.note("messages", "system_sent_as_user")
            contents.insert(0, {"role": "user", "parts": system})
            system = []
        if not contents or contents[0]["role"] == "model":
            self.adjustments.note("messages", "opening_user_turn_added")
            contents.insert(0, {"role": "user", "parts": [{"text": OPENER}]})
        if contents[-1]["role"] == "model":
            self.adjustments.note("messages", "closing_user_turn_added")
            contents.append({"role": "user", "parts": [{"text": GO_ON}]})
        return system, contents


def _is_content(result: Any) -> bool:
    """Returns whether a tool's result is a valid list of content parts. Anything else is sent as JSON text."""
    if not is_part_list(result, PART_TYPES) or not is_valid(OpenParts, result):
        return False
    return all(part.get(part["type"]) is not None for part in result if part["type"] in PART_TYPES)
