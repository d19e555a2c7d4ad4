"""Reads a batch's input file as it arrives, and says which line is wrong."""

import codecs
import hashlib
import json
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from converters.adjustments import Adjustments
from converters.errors import GatewayError, InvalidRequest, TooLarge
from converters.jsonio import Json, parse_request

CHAT = "/v1/chat/completions"
RESPONSES = "/v1/responses"
EMBEDDINGS = "/v1/embeddings"
ENDPOINTS = (CHAT, RESPONSES, EMBEDDINGS)
MAX_LINES = 50_000
MAX_ID_LENGTH = 512
_FIELDS = ("custom_id", "method", "url", "body")
_BYTES_THAT_TELL_AN_ENCODING = 4
_PLACE = re.compile(r"line 1 (column \d+) \(char \d+\)")


def on_line(number: int, error: GatewayError) -> GatewayError:
    """Puts a line number in front of an error's message, and returns the same error."""
    error.message = f"Line {number} of the batch file: {error.message}"
    return error


@contextmanager
def naming_line(number: int) -> Iterator[None]:
    """Adds the line number to any GatewayError that is raised inside the block."""
    try:
        yield
    except GatewayError as error:
        error.param = error.param or "file"
        raise on_line(number, error) from None


def known_endpoint(url: object) -> str | None:
    """Returns the endpoint that a `url` means, or None if batches do not serve it. Azure's leave out the `/v1`."""
    for endpoint in ENDPOINTS:
        if url in (endpoint, endpoint.removeprefix("/v1")):
            return endpoint
    return None


class LineSplitter:
    """Cuts bytes into lines, which may end in LF, CRLF or CR. It holds only the line that is still arriving."""

    def __init__(self, longest: int) -> None:
        self.number = 1
        """The number of the line that is arriving, counted from 1 as an editor does."""
        self._longest = longest
        self._open = bytearray()
        self._after_return = False

    @property
    def held(self) -> int:
        """The number of bytes held for the line that is still arriving."""
        return len(self._open)

    def feed(self, data: bytes, last: bool = False) -> list[tuple[int, bytes]]:
        """Returns the lines that this data completes, with their numbers. Blank ones are left out."""
        if data:
            splits_crlf = self._after_return and data.startswith(b"\n")
            self._after_return = data.endswith(b"\r")
            if splits_crlf:
                data = data[1:]  # The CR at the end of the last piece has ended this line already.
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if last:
            data = data + b"\n"
        *endings, rest = data.split(b"\n")
        lines = []
        for ending in endings:
            self._add(ending)
            # Files that were joined end to end have a byte-order mark at each seam.
            line = bytes(self._open).removeprefix(codecs.BOM_UTF8).strip()
            if line:
                lines.append((self.number, line))
            self._open.clear()
            self.number += 1
        self._add(rest)
        return lines

    def _add(self, data: bytes) -> None:
        if len(self._open) + len(data) > self._longest:
            raise TooLarge(f"A line may have at most {self._longest} bytes.")
        self._open += data


class InputSplitter(LineSplitter):
    """Cuts a user's file into UTF-8 lines. The file may also be UTF-16 or UTF-32, as some editors save it."""

    def __init__(self, longest: int) -> None:
        super().__init__(longest)
        self._head: bytes | None = b""
        self._decoder: codecs.IncrementalDecoder | None = None

    def feed(self, data: bytes, last: bool = False) -> list[tuple[int, bytes]]:
        if self._head is not None:
            data = self._head + data
            if len(data) < _BYTES_THAT_TELL_AN_ENCODING and not last:
                self._head = data
                return []
            self._head = None
            encoding = json.detect_encoding(data)
            if not encoding.startswith("utf-8"):
                self._decoder = codecs.getincrementaldecoder(encoding)("surrogatepass")
        try:
            if self._decoder:
                data = self._decoder.decode(data, last).encode(errors="surrogatepass")
            return super().feed(data, last)
        except UnicodeError:
            raise on_line(self.number, InvalidRequest("It is not UTF-8 or UTF-16 text.", param="file")) from None
        except TooLarge as error:
            error.message += " The limit is server.max_body_bytes."
            raise on_line(self.number, error) from None


@dataclass(slots=True)
class Line:
    """One request of a batch's input file. Its `body` has not been validated yet."""

    number: int
    custom_id: str
    endpoint: str
    model: str
    body: Json
    adjustments: Adjustments


class LineReader:
    """Parses a file's lines, and refuses the faults that make the whole file unusable.

    Whether a line's own request is valid is left to the converter for its endpoint.
    """

    def __init__(self, default_model: str | None, read_name: Callable[[str], str] = str) -> None:
        """`read_name` gives one name for all the spellings of a model, such as `gemini/NAME` and `NAME`."""
        self._default_model = default_model
        self._read_name = read_name
        self._first: tuple[int, str, str] | None = None
        """The first line's number, endpoint and model."""
        self._numbers_by_id: dict[bytes, int] = {}

    def read(self, number: int, data: bytes) -> Line:
        """Parses one line, and checks it against the lines before it."""
        with naming_line(number):
            line = self._parse(number, data)
            self._compare_with_earlier(line)
        return line

    def _parse(self, number: int, data: bytes) -> Line:
        adjustments = Adjustments()
        try:
            fields = parse_request(data, adjustments)
        except InvalidRequest as error:
            cause = _PLACE.sub(r"\1", error.message.replace("The request body", "It"))
            raise InvalidRequest(f"{cause} Each line holds one whole request.", code="invalid_json_line") from None
        custom_id = fields.get("custom_id")
        if not isinstance(custom_id, str) or not 0 < len(custom_id) <= MAX_ID_LENGTH:
            raise InvalidRequest(f"'custom_id' must be a string of 1 to {MAX_ID_LENGTH} characters.", param="custom_id")
        if str(fields.get("method", "POST")).upper() != "POST":
            raise InvalidRequest("'method' must be POST.", param="method")
        endpoint = known_endpoint(fields.get("url"))
        if endpoint is None:
            raise InvalidRequest(f"'url' must be one of: {', '.join(ENDPOINTS)}.", param="url", code="invalid_url")
        body = fields.get("body")
        if not isinstance(body, dict):
            raise InvalidRequest("'body' must be an object.", param="body")
        model = body.get("model") or self._default_model
        if not isinstance(model, str):
            raise InvalidRequest("'body.model' must name a model.", param="body.model")
        adjustments.drop_others(fields, _FIELDS, harmless=fields, prefix="line.")
        return Line(number, custom_id, endpoint, self._read_name(model.removeprefix("models/")), body, adjustments)

    def _compare_with_earlier(self, line: Line) -> None:
        """Refuses a line that is one too many, repeats an id, or differs from the first in endpoint or model."""
        if len(self._numbers_by_id) == MAX_LINES:
            raise InvalidRequest(f"A batch may have at most {MAX_LINES:,} requests.", code="too_many_tasks")
        digest = hashlib.blake2b(line.custom_id.encode(), digest_size=12).digest()
        earlier = self._numbers_by_id.setdefault(digest, line.number)
        if earlier != line.number:
            message = f"Its 'custom_id' is also that of line {earlier}. Each must be unique."
            raise InvalidRequest(message, param="custom_id", code="duplicate_custom_id")
        self._first = self._first or (line.number, line.endpoint, line.model)
        number, endpoint, model = self._first
        if line.endpoint != endpoint:
            message = f"Its 'url' is {line.endpoint}, but that of line {number} is {endpoint}. A batch has only one."
            raise InvalidRequest(message, param="url", code="mismatched_url")
        if line.model != model:
            message = f"It names another model than line {number}, which has '{model}'. A batch has only one."
            raise InvalidRequest(message, param="body.model", code="mismatched_model")
