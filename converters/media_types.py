"""Finds the media type of a file from its bytes, its label and its name."""

import codecs
import re

_SIGNATURES = [
    (re.compile(pattern, re.DOTALL), media_type)
    for pattern, media_type in [
        (rb"\x89PNG\r\n", "image/png"),
        (rb"\xff\xd8\xff", "image/jpeg"),
        (rb"GIF8[79]a", "image/gif"),
        (rb"RIFF....WEBP", "image/webp"),
        (rb"RIFF....WAVE", "audio/wav"),
        (rb"RIFF....AVI ", "video/avi"),
        (rb"FORM....AIF[FC]", "audio/aiff"),
        (rb"%PDF-", "application/pdf"),
        (rb"fLaC", "audio/flac"),
        (rb"OggS\x00", "audio/ogg"),
        (rb"ID3[\x02-\x04]|\xff[\xe2\xe3\xf2\xf3\xfa\xfb]", "audio/mpeg"),
        (rb"\xff[\xf0\xf1\xf8\xf9]", "audio/aac"),
        (rb"....ftyphei[cx]", "image/heic"),
        (rb"....ftypm[is]f1", "image/heif"),
        (rb"....ftypavi[fs]", "image/avif"),
        (rb"....ftypM4A", "audio/m4a"),
        (rb"....ftypqt", "video/quicktime"),
        (rb"....ftyp", "video/mp4"),
        (rb"\x1a\x45\xdf\xa3", "video/webm"),
    ]
]
# These containers hold sound alone or with pictures, and the first bytes do not tell which.
AS_AUDIO = {"video/mp4": "audio/m4a", "video/webm": "audio/webm"}
_OFFICE = "application/vnd.openxmlformats-officedocument."
_BY_EXTENSION = {
    **{name: f"image/{name}" for name in ("png", "jpeg", "webp", "gif", "heic", "heif", "avif")},
    **{name: f"audio/{name}" for name in ("wav", "aac", "ogg", "flac", "m4a", "opus", "aiff")},
    **{name: f"video/{name}" for name in ("mp4", "webm", "mpeg", "avi")},
    **{name: f"text/{name}" for name in ("csv", "html", "xml", "rtf")},
    **{name: f"application/{name}" for name in ("pdf", "json")},
    "jpg": "image/jpeg",
    "mp3": "audio/mpeg",
    "mov": "video/quicktime",
    "txt": "text/plain",
    "md": "text/markdown",
    "docx": _OFFICE + "wordprocessingml.document",
    "xlsx": _OFFICE + "spreadsheetml.sheet",
    "pptx": _OFFICE + "presentationml.presentation",
}
_ALIASES = {"image/jpg": "image/jpeg", "audio/mp3": "audio/mpeg", "audio/x-wav": "audio/wav", "audio/wave": "audio/wav"}
_NO_INFORMATION = ("", "application/octet-stream", "binary/octet-stream")
_YOUTUBE = re.compile(r"https?://((\w+\.)?youtube\.com|youtu\.be)/", re.IGNORECASE)
_CONTROL_BYTES = re.compile(rb"[\x00-\x08\x0e-\x1a]")


def plain_label(label: str | None) -> str | None:
    """Returns a stated media type in its usual spelling, or None if it says nothing.

    Its parameters are removed, because Gemini refuses them.
    """
    plain = (label or "").partition(";")[0].strip().lower()
    if plain in _NO_INFORMATION or "/" not in plain:
        return None
    return _ALIASES.get(plain, plain)


def type_from_name(name: str | None) -> str | None:
    """Returns the media type for a file name's extension, if it is a known one."""
    return _BY_EXTENSION.get((name or "").rpartition(".")[2].lower())


def type_of_link(url: str) -> str | None:
    """Returns the media type that a URL itself shows, if any. In a bucket, `?` and `#` can be part of a name."""
    if _YOUTUBE.match(url):
        return "video/mp4"
    path = url.partition("://")[2].partition("/")[2]
    return type_from_name(path.partition("?")[0].partition("#")[0]) or type_from_name(path)


def detect_type(head: bytes, label: str | None, name: str | None = None) -> str | None:
    """Returns a file's media type, or None if nothing shows it.

    Its first bytes decide where they can. Then come the stated type (`label`), the name, and a guess of plain text.
    """
    stated = plain_label(label) or type_from_name(name)
    for pattern, media_type in _SIGNATURES:
        if pattern.match(head):
            if stated and stated.startswith("audio/"):
                return AS_AUDIO.get(media_type, media_type)
            return media_type
    if stated:
        return stated
    return "text/plain" if _is_text(head) else None


def _is_text(head: bytes) -> bool:
    try:
        # Incremental, because the head may end in the middle of a character.
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return False
    return not _CONTROL_BYTES.search(head)
