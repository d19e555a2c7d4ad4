"""Puts each line of a batch through the translation that it would have online."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from app.context import Home, RequestContext
from app.dispatch.backend import Backend
from app.dispatch.homes import Homes
from app.dispatch.upstream import Destination
from app.flows.chat.gemini import GeminiChat
from app.flows.chat_spellings import respell
from app.flows.embeddings.gemini import GeminiEmbeddings
from app.flows.resources.ownership import Known, OwnershipCheck
from app.flows.responses import ResponsesFlow
from app.load import MemoryClaim
from app.registry import Target
from converters.adjustments import Adjustments
from converters.batches.lines import CHAT, RESPONSES, Line, on_line
from converters.batches.notes import Note, chat_note, embedding_note, refusal_note, response_note
from converters.billing.tokens import TokenEstimator
from converters.chat.defaults import with_embedding_defaults
from converters.chat.fields import STREAM_FIELDS
from converters.chat_call import ChatCall
from converters.errors import GatewayError, InvalidRequest
from converters.jsonio import TOO_DEEP, Json
from converters.spellings.detection import is_plain_chat
from converters.spellings.responses import respell_responses
from converters.wire.openai import EmbeddingRequest
from converters.wire.responses import ResponsesRequest
from converters.wire.validation import validate


@dataclass(slots=True)
class Translated:
    """One line after translation: its requests for Gemini, or its refusal, and the note for reading its result."""

    note: Note
    requests: Iterable[Json] = ()
    adjustments: Adjustments = field(default_factory=Adjustments)
    refusal: GatewayError | None = None


@dataclass
class LineTranslator:
    """Translates a batch's lines for Gemini, and sends nothing."""

    backends: Mapping[str, Backend]
    chat: GeminiChat
    embeddings: GeminiEmbeddings
    responses: ResponsesFlow
    ownership: OwnershipCheck
    homes: Homes
    estimator: TokenEstimator
    strict: bool

    async def translate(self, upload: RequestContext, target: Target, line: Line, known: Known) -> Translated:
        """Translates one line. One that would be refused online becomes a failed line, and other trouble is raised.

        A line that is to be sent, and names a file or cache, sets `upload.home`.
        """
        context = upload.for_part(line.adjustments)
        destination = Destination(context, target, self.backends[target.provider])
        try:
            translated = await self._by_endpoint(destination, line, known)
            if self.strict:
                context.adjustments.refuse_dropped()
        except RecursionError:
            return _refused(line, InvalidRequest(TOO_DEEP))
        except GatewayError as error:
            error.detach()
            error.rename_param(context.adjustments.field_name)
            if error.status not in (400, 404, 413):
                raise on_line(line.number, error) from None
            return _refused(line, error)
        finally:
            context.share.release()
        if context.home:
            _settle_home(upload, context.home, line)
        translated.adjustments = context.adjustments
        translated.note["id"] = line.custom_id
        if context.adjustments:
            translated.note["adjustments"] = context.adjustments.header()
        return translated

    async def _by_endpoint(self, destination: Destination, line: Line, known: Known) -> Translated:
        if line.body.get("stream"):
            destination.context.adjustments.note("stream", "unused")
        request = {name: value for name, value in line.body.items() if name not in STREAM_FIELDS}
        if line.endpoint == CHAT and is_plain_chat(request):
            return await self._chat(destination, ChatCall(request), known)
        if line.endpoint == CHAT:
            respelled = await respell(destination.context, request, self.responses)
            return await self._chat(destination, respelled.chat_call(destination), known, respelled.custom_tools)
        if line.endpoint == RESPONSES:
            return await self._response(destination, request, known)
        return self._embeddings(destination, request)

    async def _chat(
        self, destination: Destination, call: ChatCall, known: Known, custom_tools: Iterable[str] = ()
    ) -> Translated:
        """Translates a chat call. `custom_tools` names the functions whose calls the client reads as free text."""
        context = destination.context
        plan = await self.chat.plan(destination, call)
        body = await self.ownership.resolve(context, plan.body, known)
        if context.home:
            self.homes.key_at(context.caller, context.home, destination.provider_name)
        body = destination.apply_rules(body)
        # A batch is a tier of its own.
        if body.pop("serviceTier", None):
            context.adjustments.note("service_tier", "unused")
        toolbox = replace(plan.toolbox, custom=plan.toolbox.custom.union(custom_tools))
        plan = replace(plan, body=body, toolbox=toolbox)
        return Translated(chat_note(plan), map(plan.body_for, range(plan.choices)))

    async def _response(self, destination: Destination, request: Json, known: Known) -> Translated:
        context = destination.context
        request = respell_responses(request, context.adjustments)
        validate(ResponsesRequest, request)
        if request.get("store"):
            context.adjustments.drop("store")
        turn = await self.responses.begin(context, request, may_store=False)
        note = response_note(turn.plan, context.adjustments)
        translated = await self._chat(destination, turn.chat_call(destination), known)
        translated.note.update(note)
        return translated

    def _embeddings(self, destination: Destination, request: Json) -> Translated:
        validate(EmbeddingRequest, request)
        request = with_embedding_defaults(request, destination.defaults)
        texts, requests = self.embeddings.translate(destination, request, MemoryClaim(destination.context.share))
        tokens = self.estimator.estimate(destination.model, sum(map(len, texts)))
        return Translated(embedding_note(request, len(requests), tokens), requests)


def _settle_home(upload: RequestContext, home: Home, line: Line) -> None:
    if upload.home and upload.home.key != home.key:
        message = (
            "It names a file or cache on another provider key than an earlier line does, and a batch runs on one key. "
            "Upload or create them again, together."
        )
        raise on_line(line.number, InvalidRequest(message, param="file", code="mixed_keys"))
    upload.home = home


def _refused(line: Line, error: GatewayError) -> Translated:
    note = refusal_note(error)
    note["id"] = line.custom_id
    return Translated(note, refusal=error)
