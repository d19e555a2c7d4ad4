"""Translates a message's content, text and media, into Gemini parts."""

import base64
import re
from collections.abc import Mapping
from urllib.parse import unquote_to_bytes

from converters.adjustments import Adjustments
from converters.chat.attachments import (
    Download,
    Link,
    split_url,
    standard_base64,
)
from converters.chat.unknown_types import as_chat_parts
from converters.errors import InvalidRequest
from converters.jsonio import Json
from converters.media_types import detect_type, plain_label, type_from_name, type_of_link
from converters.profiles import Profile
from converters.resources.names import FILES_API, own_file_name
from converters.wire.chat import PART_TYPES

_RESOLUTIONS = {
    "low": "MEDIA_RESOLUTION_LOW",
    "high": "MEDIA_RESOLUTION_HIGH",
    "original": "MEDIA_RESOLUTION_ULTRA_HIGH",
}
_LIKELY_TYPES = {"image_url": "image/jpeg", "video_url": "video/mp4"}
_ONLY_GOOGLE_READS = re.compile(
    r"gs://|https?://(generativelanguage\.googleapis\.com|(\w+\.)?youtube\.com|youtu\.be)/", re.IGNORECASE
)
_HEAD_CHARACTERS = 512


class ContentReader:
    """Translates content. Each link that the gateway could fetch is added to `links`, for the caller to act on."""

    def __init__(
        self,
        profile: Profile,
        adjustments: Adjustments,
        downloads: Mapping[str, Download],
        needs_media_types: bool = False,
    ) -> None:
        self.links: list[Link] = []
        self._profile = profile
        self._adjustments = adjustments
        self._downloads = downloads
        self._needs_media_types = needs_media_types

    def parts(
        self, content: str | list[Json] | None, path: str, in_result: bool = False, first_index: int = 0
    ) -> list[Json]:
        """Translates a message's content. `path` and `first_index` say where it is, for errors.

        `in_result` is for a tool's result, whose media cannot have a resolution of its own.
        """
        if not content:
            return []
        if isinstance(content, str):
            return [{"text": content}]
        parts = []
        for index, given in enumerate(content, first_index):
            kind = given["type"]
            known = [given] if kind in PART_TYPES else as_chat_parts(given, kind, self._adjustments, f"content.{kind}")
            parts += [self._part(part, f"{path}[{index}]", in_result) for part in known]
        return [part for part in parts if part]

    def media(
        self,
        source: str,
        param: str,
        name: str | None = None,
        inline_only: bool = False,
        likely_type: str | None = None,
    ) -> Json:
        """Returns the part for a data URL, a link or bare base64.

        With `inline_only`, a link must be fetched by the gateway. `likely_type` is the type to assume for a link that
        needs one and shows none.
        """
        if source[:5].lower() == "data:":
            return self._data_url(source, param, name)
        if source.startswith("files/") and len(source) < 64:
            source = FILES_API + source
        if "://" in source[:16]:
            return self._link(source.strip(), param, name, inline_only, likely_type)
        return self._inline(source, None, param, name)

    def _part(self, part: Json, param: str, in_result: bool) -> Json | None:
        kind = part["type"]
        value = part.get(kind)
        if value is None:
            raise InvalidRequest(f"Missing required parameter '{param}.{kind}'.", param=f"{param}.{kind}")
        if kind in ("text", "refusal"):
            return {"text": value} if value else None
        if kind == "input_audio":
            return self._audio(value, param)
        if kind == "file":
            return self._file(value, param)
        link = {"url": value} if isinstance(value, str) else value
        media = self.media(link["url"], param, likely_type=_LIKELY_TYPES.get(kind))
        if link.get("detail") in _RESOLUTIONS:
            if self._profile.rich_media and not in_result and "mediaResolution" not in self._profile.refused:
                media["mediaResolution"] = {"level": _RESOLUTIONS[link["detail"]]}
            else:
                self._adjustments.drop(f"{kind}.detail")
        return media

    def _audio(self, audio: Json, param: str) -> Json:
        label = f"audio/{audio['format']}" if audio.get("format") else None
        if ":" in audio["data"][:16]:
            return self.media(audio["data"], param, likely_type=plain_label(label))
        return self._inline(audio["data"], label, param, None)

    def _file(self, file: Json, param: str) -> Json:
        file_id = file.get("file_id") or ""
        if not file_id.startswith("files/") and "://" not in file_id:
            file_id = own_file_name(file_id) or ""
        source = file.get("file_data") or file.get("file_url") or file_id
        if not source:
            message = (
                f"'{param}' needs 'file_data', a link or an uploaded file. Gemini cannot read files kept at OpenAI."
            )
            raise InvalidRequest(message, param=param)
        return self.media(source, param, file.get("filename"))

    def _data_url(self, url: str, param: str, name: str | None) -> Json:
        header, _, data = url.partition(",")
        if not header.lower().endswith(";base64"):
            data = base64.b64encode(unquote_to_bytes(data)).decode()
        elif "%" in data:
            data = unquote_to_bytes(data).decode("latin-1")
        return self._inline(data, header[5:], param, name)

    def _link(self, url: str, param: str, name: str | None, inline_only: bool, likely_type: str | None) -> Json:
        """Returns a link's content if it has been fetched, or else a part that refers to it."""
        address = split_url(url, param)
        download = self._downloads.get(url)
        if download:
            self._adjustments.note(param, "fetched")
            return self._inline(download.data, download.label, param, name or address.path)
        media_type = type_from_name(name) or type_from_name(address.path)
        if self._needs_media_types and not media_type and not url.startswith(FILES_API):
            media_type = type_of_link(url) or likely_type
            if media_type:
                self._adjustments.note(param, f"type:{media_type}")
            elif _ONLY_GOOGLE_READS.match(url):
                message = f"The type of '{param}' is unknown. Give it a 'filename' with an extension, such as a.pdf."
                raise InvalidRequest(message, param=param)
            else:
                inline_only = True  # Once it is fetched, its bytes will show the type.
        if not _ONLY_GOOGLE_READS.match(url):
            if address.scheme not in ("http", "https") or not address.hostname:
                raise InvalidRequest(f"'{param}' must be a data URL or an http or https link.", param=param)
            self.links.append(Link(url, param, must_fetch=inline_only or address.scheme == "http"))
        file_data = {"fileUri": url}
        if media_type:
            file_data["mimeType"] = media_type
        return {"fileData": file_data}

    def _inline(self, data: str, label: str | None, param: str, name: str | None) -> Json:
        """Returns an `inlineData` part, with standard base64 and the media type that the bytes show."""
        standard = standard_base64(data)
        if not standard:
            raise InvalidRequest(f"'{param}' is empty, or is neither a URL nor valid base64.", param=param)
        media_type = detect_type(base64.b64decode(standard[:_HEAD_CHARACTERS]), label, name)
        if media_type is None:
            raise InvalidRequest(f"The type of '{param}' is unknown. Give its media type in a data URL.", param=param)
        if media_type != (plain_label(label) or type_from_name(name)):
            self._adjustments.note(param, f"type:{media_type}")
        return {"inlineData": {"mimeType": media_type, "data": standard}}
