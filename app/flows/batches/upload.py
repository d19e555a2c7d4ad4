"""One input file on its way to Gemini: OpenAI's lines come in, and Gemini's go out."""

from collections.abc import AsyncGenerator, AsyncIterable, AsyncIterator, Callable
from dataclasses import dataclass

from app.context import RequestContext
from app.dispatch.dispatcher import Dispatcher
from app.flows.batches.pieces import PIECE_BYTES
from app.flows.batches.translating import LineTranslator, Translated
from app.flows.resources.ownership import Known
from app.load import MemoryClaim
from app.registry import Target
from converters.batches.lines import InputSplitter, Line, LineReader, naming_line, on_line
from converters.batches.matching import request_line
from converters.batches.notes import LineNotesWriter
from converters.billing.tokens import count_characters
from converters.errors import GatewayError, InvalidRequest, TooLarge
from converters.jsonio.weight import structure_weight
from providers.scheduling import Pacer

_MOST_ADJUSTMENTS = 64
_MOST_REFUSALS_SHOWN = 10


@dataclass(frozen=True)
class UploadRules:
    """What the config says about a batch's input file."""

    default_model: str | None
    max_line_bytes: int
    max_file_bytes: int
    read_name: Callable[[str], str]


class BatchUpload:
    """Reads one input file, and translates it line by line as it arrives."""

    target: Target
    endpoint: str
    model: str
    """As the lines name it. These three are set by the time of the first piece."""

    def __init__(
        self, context: RequestContext, dispatcher: Dispatcher, translator: LineTranslator, rules: UploadRules
    ) -> None:
        self.notes = LineNotesWriter()
        self.refused = 0
        self.requests = 0
        self.characters = 0
        """The text in the requests that Gemini is given, by which their cost is estimated."""
        self.first_to_name: int | None = None
        """The first line that names a file or cache."""
        self._context = context
        self._translator = translator
        self._dispatcher = dispatcher
        self._rules = rules
        self._size = 0
        self._first_refusal: GatewayError | None = None
        self._known: Known = {}
        self._pacer = Pacer()

    async def translated(self, pieces: AsyncIterable[bytes]) -> AsyncGenerator[bytes, None]:
        """Yields the file that Gemini is given. Whatever makes the whole file unusable is raised, with its line."""
        ready = bytearray()
        async for line in self._lines(pieces):
            place = self.notes.count
            translated = await self._translate(line)
            for call, request in enumerate(translated.requests):
                with naming_line(line.number):
                    ready += self._counted(request_line(place, call, request))
                self.requests += 1
                self.characters += count_characters(request)
                if len(ready) >= PIECE_BYTES:
                    yield bytes(ready)
                    ready.clear()
                await self._pacer.give_way()
        if not self._size:
            raise self._first_refusal or InvalidRequest("The batch file has only blank lines.", param="file")
        yield bytes(ready)

    async def _lines(self, pieces: AsyncIterable[bytes]) -> AsyncIterator[Line]:
        splitter = InputSplitter(self._rules.max_line_bytes)
        reader = LineReader(self._rules.default_model, self._rules.read_name)
        with MemoryClaim(self._context.share) as longest_line:
            async for piece, is_last in _marking_the_end(pieces):
                for number, data in splitter.feed(piece, is_last):
                    with naming_line(number):
                        longest_line.grow_to(len(data) + structure_weight(data))
                    yield reader.read(number, data)
                    await self._pacer.give_way()
                longest_line.grow_to(splitter.held)

    async def _translate(self, line: Line) -> Translated:
        context = self._context
        if not self.notes.count:
            with naming_line(line.number):
                self.target = self._dispatcher.first_choice(context, line.model, "batches")
            self.endpoint = line.endpoint
            self.model = line.model
            context.served_model = self.target.model
        translated = await self._translator.translate(context, self.target, line, self._known)
        with naming_line(line.number):
            self.notes.add(translated.note)
        if context.home and not self.first_to_name:
            self.first_to_name = line.number
        if translated.refusal:
            self._report_refusal(line, translated.refusal)
        elif len(context.adjustments) < _MOST_ADJUSTMENTS:
            context.adjustments.extend(translated.adjustments)
        return translated

    def _report_refusal(self, line: Line, error: GatewayError) -> None:
        self.refused += 1
        if self.refused <= _MOST_REFUSALS_SHOWN:
            self._context.adjustments.note(f"line[{line.number}]", "refused")
        if self.refused == 1:
            message = f"{error.message} No line of the file can be sent."
            refusal = InvalidRequest(message, param=error.param, code=error.code, quoting=error.quoting)
            self._first_refusal = on_line(line.number, refusal)

    def _counted(self, data: bytes) -> bytes:
        self._size += len(data)
        if self._size > self._rules.max_file_bytes:
            limit = f"{self._rules.max_file_bytes} bytes (files.max_bytes)"
            raise TooLarge(f"With its linked files and a copy for each choice, the file is over {limit}. Split it.")
        return data


async def _marking_the_end(pieces: AsyncIterable[bytes]) -> AsyncIterator[tuple[bytes, bool]]:
    async for piece in pieces:
        yield piece, False
    yield b"", True
