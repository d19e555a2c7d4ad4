"""Puts each line of a batch through the translation that it would have online."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from app.context import Home, RequestContext
from app.dispatch.dispatcher import Dispatcher
from app.dispatch.upstream import Upstream
from app.flows.chat.flow import ChatFlow
from app.flows.chat.state import StateKeeper
from app.flows.resources.ownership import Known, OwnershipCheck
from app.flows.responses import ResponsesFlow
from app.load import MemoryClaim, RequestMemory
from app.registry import Target
from converters.adjustments import Adjustments
from converters.batches.lines import CHAT, RESPONSES, Line, on_line
from converters.batches.notes import Note, chat_note, embedding_note, refusal_note, response_note
from converters.chat.defaults import with_embedding_defaults
from converters.embeddings import input_items, input_texts
from converters.errors import GatewayError, InvalidRequest
from converters.expansion import ExpansionLimit
from converters.jsonio import TOO_DEEP, Json
from converters.openai_to_gemini import embeddings
from converters.openai_to_gemini.request import ChatPlan
from converters.state.envelope import CarriedRecords
from converters.wire.openai import EmbeddingRequest
from converters.wire.responses import ResponsesRequest
from converters.wire.validation import validate

_STREAM_FIELDS = ("stream", "stream_options")


@dataclass(slots=True)
class Translated:
    note: Note
    requests: Iterable[Json] = ()
    adjustments: Adjustments = field(default_factory=Adjustments)
    refusal: GatewayError | None = None


@dataclass
class LineTranslator:
    dispatcher: Dispatcher
    chat: ChatFlow
    responses: ResponsesFlow
    ownership: OwnershipCheck

    async def translate(self, upload: RequestContext, target: Target, line: Line, known: Known) -> Translated:
        """A request that would be refused online is a failed line. Trouble that is not the line's own is raised.

        A line that is to be sent, and names a file or cache, sets `upload.home`.
        """
        share = RequestMemory(upload.share.load, upload.share.limit)
        context = RequestContext(upload.route, share, upload.id, caller=upload.caller)
        context.adjustments = line.adjustments
        try:
            translated = await self._by_endpoint(self.dispatcher.upstream(context, target), line, known)
            if self.dispatcher.strict:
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
            share.release()
        if context.home:
            _settle_home(upload, context.home, line)
        translated.adjustments = context.adjustments
        translated.note["id"] = line.custom_id
        if context.adjustments:
            translated.note["adjustments"] = context.adjustments.header()
        return translated

    async def _by_endpoint(self, upstream: Upstream, line: Line, known: Known) -> Translated:
        if line.body.get("stream"):
            upstream.context.adjustments.note("stream", "unused")
        request = {name: value for name, value in line.body.items() if name not in _STREAM_FIELDS}
        if line.endpoint == CHAT:
            return await self._chat(upstream, request, None, known)
        if line.endpoint == RESPONSES:
            return await self._response(upstream, request, known)
        return self._embeddings(upstream, request)

    async def _chat(
        self, upstream: Upstream, request: Json, baggage: CarriedRecords | None, known: Known
    ) -> Translated:
        context = upstream.context
        plans: list[ChatPlan] = []

        async def keep(plan: ChatPlan) -> None:
            plans.append(plan)

        await self.chat.ask_about(upstream, request, baggage, keep)
        body = await StateKeeper(self.chat.calls, upstream, [], baggage).without_foreign_signatures(plans[0].body)
        body = await self.ownership.resolve(context, body, known)
        if context.home:
            self.ownership.homes.key_at(context.caller, context.home, upstream.provider.name)
        # A batch is a tier of its own.
        if body.pop("serviceTier", None):
            context.adjustments.note("service_tier", "unused")
        plan = replace(plans[0], body=body)
        return Translated(chat_note(plan), map(plan.body_for, range(plan.choices)))

    async def _response(self, upstream: Upstream, request: Json, known: Known) -> Translated:
        context = upstream.context
        validate(ResponsesRequest, request)
        if request.get("store"):
            context.adjustments.drop("store")
        plan = (await self.responses.begin(context, request, may_store=False)).plan
        note = response_note(plan, context.adjustments)
        chat = plan.chat_request(upstream.profile, upstream.is_gemini, context.adjustments)
        translated = await self._chat(upstream, chat, plan.transcript.baggage, known)
        translated.note.update(note)
        return translated

    def _embeddings(self, upstream: Upstream, request: Json) -> Translated:
        validate(EmbeddingRequest, request)
        request = with_embedding_defaults(request, upstream.defaults)
        adjustments = upstream.context.adjustments
        expansion = ExpansionLimit(self.chat.max_bytes, request, MemoryClaim(upstream.context.share).grow_to)
        texts = input_texts(input_items(request), adjustments, expansion)
        requests = embeddings.embedding_requests(
            request, texts, upstream.model, upstream.profile, adjustments, expansion
        )
        tokens = self.chat.estimator.estimate(upstream.model, sum(map(len, texts)))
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
