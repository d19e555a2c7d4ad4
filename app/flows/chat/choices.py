"""Carries out a chat request that has been translated for Gemini.

Each of the `n` choices is a call of its own. A very long answer comes in several calls, which are called hops:
Gemini ends one with a continuation token, and the next goes on from there.
"""

import copy
from collections.abc import Awaitable
from dataclasses import replace

from app.dispatch.upstream import Emit, Upstream
from app.flows.chat.state import StateKeeper
from app.flows.parallel import copies_at_once, in_parallel
from converters.billing.cost import show_cost
from converters.billing.receipt import Receipt
from converters.billing.usage import Usage
from converters.chat.completion import Completion, WholeReply, whole_choice
from converters.errors import reading_reply
from converters.jsonio import Json
from converters.openai_to_gemini.reply import ChoiceReader
from converters.openai_to_gemini.request import ChatPlan

MAX_HOPS = 32


async def generate_choices(
    upstream: Upstream,
    keeper: StateKeeper,
    plan: ChatPlan,
    emit: Emit | None,
    wants_usage: bool,
    max_bytes: int,
) -> WholeReply | None:
    """Generates every choice, and returns the reply. If `emit` is given, it streams there instead and returns None."""
    body = plan.body
    if keeper.tracks_origins:
        body = await keeper.without_foreign_signatures(body)
    body = await upstream.prepare("generate", body)
    if body is not plan.body:
        plan = replace(plan, body=body)
    completion = Completion(upstream.model)
    choices = [_Choice(upstream, keeper, plan, index, completion, emit) for index in range(plan.choices)]
    if plan.choices == 1:
        await choices[0].generate()
    else:
        await in_parallel(_Choice.generate, choices, copies_at_once(plan.choices, plan.body, max_bytes))
    usage = choices[0].usage
    for choice in choices[1:]:
        usage += choice.usage
    if emit is None:
        with reading_reply():
            reply = completion.whole([whole_choice(choice.pieces) for choice in choices], usage)
        pieces = [piece for choice in choices for piece in choice.pieces]
        return WholeReply(show_cost(reply, upstream.context.cost), pieces)
    if wants_usage:
        await emit([show_cost(completion.usage_chunk(usage), upstream.context.cost)])
    return None


class _Choice:
    """Generates one choice, in as many hops as it takes."""

    def __init__(
        self,
        upstream: Upstream,
        keeper: StateKeeper,
        plan: ChatPlan,
        index: int,
        completion: Completion,
        emit: Emit | None,
    ) -> None:
        self.usage = Usage()
        self.pieces: list[Json] = []
        self._upstream = upstream
        self._keeper = keeper
        self._plan = plan
        self._index = index
        self._completion = completion
        self._emit = emit
        self._body = plan.body_for(index)
        self._earlier_hops: ChoiceReader | None = None
        self._hop_was_sent = False
        self._hop_usage = self.usage

    async def generate(self) -> None:
        """The continuation loop. It also asks once more after a reply that was empty for no reason."""
        first_body = self._body
        note = self._upstream.context.adjustments.note
        reader, pieces = await self._hop()
        if reader.ending.reason == "STOP" and not (reader.has_output or reader.stopped or self._hop_was_sent):
            note("reply", "empty_retried")
            reader, pieces = await self._hop()
        self.usage = self._hop_usage
        self.pieces = pieces
        for _ in range(MAX_HOPS - 1):
            if reader.ending.reason != "CONTINUATION" or reader.stopped:
                break
            note("reply", "continued")
            self._body = first_body | {"continuationToken": reader.ending.continuation_token}
            self._earlier_hops = reader
            reader, pieces = await self._hop()
            # Later hops count the output so far as prompt. The prompt's size is the first hop's.
            self.usage += self._hop_usage.output_only()
            self.pieces += pieces
        with reading_reply():
            last_pieces = reader.finish()
        reader.report(self._upstream.context.adjustments)
        text_record = reader.text_record()
        if text_record:
            await self._keeper.keep_for_text(*text_record)
        await self._deliver(reader, last_pieces, self.pieces)

    def _hop(self) -> Awaitable[tuple[ChoiceReader, list[Json]]]:
        self._hop_was_sent = False
        attempts = self._upstream.attempts
        run = attempts.run_stream if self._emit else attempts.run
        return run(self._try_hop, repeatable=lambda: not self._hop_was_sent)

    async def _try_hop(self, key: str | None) -> tuple[ChoiceReader, list[Json]]:
        """Makes one call. It reads into a reader of its own, so that a failed one leaves no trace."""
        upstream = self._upstream
        if self._earlier_hops:
            # The plan holds the whole request and never changes, so the copy shares it.
            reader = copy.deepcopy(self._earlier_hops, {id(self._plan): self._plan})
        else:
            reader = ChoiceReader(self._plan, self._index)
        reader.begin_hop()
        kept: list[Json] = []
        receipt = Receipt()
        streams = bool(self._emit) or self._needs_a_stream()
        try:
            if streams:
                await self._read_stream(key, reader, receipt, kept)
            else:
                reply = await upstream.send("generate", self._body, key)
                kept = await self._read(reader, receipt, [reply])
        finally:
            billed = upstream.meter.bill_gemini(receipt, self._body if streams else None)
        # Vertex counts only in its last chunk, which a reply that the gateway ends never reaches.
        if reader.stopped and billed.total and not reader.usage.total:
            reader.assume_usage(billed)
            upstream.context.adjustments.note("usage", "estimated")
        # What is billed for a stream may hold estimates, and the client is shown only Gemini's counts.
        self._hop_usage = reader.usage if streams else billed
        with reading_reply():
            reader.finish_reason()  # Raises if the reply was cut off, so that the attempt counts as failed.
        return reader, kept

    async def _read_stream(self, key: str | None, reader: ChoiceReader, receipt: Receipt, kept: list[Json]) -> None:
        upstream = self._upstream
        async with upstream.stream(self._body, key, receipt) as stream:
            async for events in stream:
                await self._deliver(reader, await self._read(reader, receipt, events), kept)
                if reader.stopped:
                    break

    async def _read(self, reader: ChoiceReader, receipt: Receipt, events: list[Json]) -> list[Json]:
        """Returns the pieces of the choice that Gemini's events hold."""
        pieces: list[Json] = []
        with reading_reply():
            # The receipt comes first, so that a reply that cannot be translated is still billed.
            for event in events:
                receipt.read_gemini(event)
            for event in events:
                pieces += reader.feed(event)
        if self._keeper.tracks_origins:
            await self._keeper.keep_origins(events)
        return pieces

    def _needs_a_stream(self) -> bool:
        """Whether to stream from Gemini although the client wants a whole reply."""
        if self._plan.answer_cap or self._plan.extra_stops:
            return True  # Gemini can then be stopped where the answer ends, so the rest is not paid for.
        limit = self._upstream.profile.unary_output_limit
        return limit is not None and self._body.get("generationConfig", {}).get("maxOutputTokens", 0) > limit

    async def _deliver(self, reader: ChoiceReader, pieces: list[Json], kept: list[Json]) -> None:
        """Stores the new signatures, and then emits the pieces, or keeps them for a whole reply."""
        records = reader.take_records()
        if records:
            await self._keeper.keep(records)
        if reader.model and not self._hop_was_sent and self._upstream.nothing_sent():
            self._completion.model = str(reader.model).removeprefix("models/")
        self._completion.service_tier = reader.service_tier or self._completion.service_tier
        if self._emit is None:
            kept += pieces
        elif pieces:
            self._hop_was_sent = True
            await self._emit(list(map(self._completion.chunk, pieces)))
