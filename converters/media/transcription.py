"""Translates OpenAI's transcription requests for a transcription or chat model, and writes each reply format."""

import re
from dataclasses import dataclass, replace
from string import ascii_uppercase

import pybase64

from converters.adjustments import Adjustments
from converters.billing.usage import Usage
from converters.chat.fields import HARMLESS_FIELDS
from converters.errors import InvalidRequest, NoOutput
from converters.jsonio import Json
from converters.media import spacing
from converters.media.one_shot import Generated
from converters.media_types import AS_AUDIO, detect_type
from converters.profiles import Profile
from converters.wire.openai import TranscriptionRequest

TIMED_FORMATS = ("srt", "vtt", "verbose_json", "diarized_json")
_PROMPT = "Transcribe this recording word for word. Reply with the transcript alone."
_HINT_FIELDS = ("prompt", "keywords")
# Quotes and brackets may close after the stop.
_SENTENCE_END = re.compile("[.?!\u3002\uff1f\uff01\u061f\u0964][\"')\u201d\u2019\u300d\u300f\uff09]*$")
_LONGEST_CUE_SECONDS = 8.0
_PAUSE_SECONDS = 1.0


@dataclass
class Span:
    """A word or a segment of a transcript, with its start and end in seconds."""

    text: str
    start: float
    end: float
    speaker: str | None = None
    after_space: bool = False
    """Gemini's own text has a space before it."""


@dataclass
class Transcript:
    """What was said in a recording. `words` and `segments` are empty if Gemini gave no timestamps."""

    text: str
    language: str | None
    words: list[Span]
    segments: list[Span]
    usage: Usage


def translate_transcription(
    request: Json, filename: str | None, label: str | None, profile: Profile, adjustments: Adjustments
) -> Json:
    """Returns the Gemini request: the audio, with settings or, for a chat model, an instruction."""
    adjustments.drop_others(request, TranscriptionRequest.__annotations__, HARMLESS_FIELDS | {"chunking_strategy"})
    audio = audio_part(request["file"], filename, label)
    if request.get("response_format") != "verbose_json" and request.get("timestamp_granularities"):
        adjustments.note("timestamp_granularities", "unused")
    config: Json = {"temperature": request["temperature"]} if request.get("temperature") else {}
    parts: list[Json] = [audio]
    if profile.kind == "transcription":
        config["audioTranscriptionConfig"] = _settings(request, adjustments)
    else:
        parts.append({"text": _instruction(request)})
    return {"contents": [{"role": "user", "parts": parts}], "generationConfig": config}


def audio_part(recording: bytes, filename: str | None, label: str | None) -> Json:
    """Returns an uploaded recording as an inline part. Raises if it is neither audio nor video."""
    media_type = detect_type(recording[:64], label, filename) or ""
    if not recording or not media_type.startswith(("audio/", "video/")):
        raise InvalidRequest("'file' must be a recording, such as wav, mp3, m4a, ogg, flac or webm.", param="file")
    # Browsers label a recording of sound alone as video, and Gemini refuses a video with no pictures.
    media_type = AS_AUDIO.get(media_type, media_type)
    return {"inlineData": {"mimeType": media_type, "data": pybase64.b64encode_as_string(recording)}}


def _settings(request: Json, adjustments: Adjustments) -> Json:
    """Returns the `audioTranscriptionConfig` for a transcription model."""
    settings: Json = {"languageCodes": _values(request, "language", "languages")}
    if request.get("response_format") in TIMED_FORMATS:
        settings["wordTimestamp"] = True
        settings["diarization"] = request["response_format"] == "diarized_json"
        # Gemini refuses a vocabulary beside timestamps or speakers.
        for field in filter(request.get, _HINT_FIELDS):
            adjustments.drop(field)
    else:
        settings["customVocabulary"] = _values(request, *_HINT_FIELDS)
        if request.get("prompt"):
            adjustments.note("prompt", "sent_as_vocabulary")
    return {name: value for name, value in settings.items() if value}


def _instruction(request: Json) -> str:
    """Returns the prompt that asks a chat model for a transcript. Raises for a format with timestamps."""
    if request.get("response_format") in TIMED_FORMATS:
        message = "Only a transcription model gives real timestamps. Use one, or ask for 'json' or 'text'."
        raise InvalidRequest(message, param="response_format", code="unsupported_value")
    topics = {"Language": _values(request, "language", "languages"), "Hints": _values(request, *_HINT_FIELDS)}
    return "\n".join([_PROMPT, *(f"{topic}: {', '.join(values)}" for topic, values in topics.items() if values)])


def _values(request: Json, single: str, several: str) -> list[str]:
    """Returns the values of a single field and of its list form, such as `language` and `languages`."""
    return [value for value in (request.get(single), *request.get(several, ())) if value]


def read_transcript(generated: Generated, timed: bool) -> Transcript:
    """Reads the transcript in Gemini's reply. With `timed`, raises if it has text but no timestamps."""
    heard = [part["audioTranscription"] for part in generated.parts if "audioTranscription" in part]
    timeline = _Timeline()
    for piece in heard:
        timeline.add(piece)
    text = spacing.join(piece.get("text", "") for piece in heard) or generated.text.strip()
    text = text or spacing.join(word.text for word in timeline.words)
    if timed and text and not timeline.segments:
        raise NoOutput(
            "Gemini returned a transcript without timestamps. Ask for 'json' or 'text'.", code="no_timestamps"
        )
    language = next((piece["languageCode"] for piece in heard if piece.get("languageCode")), None)
    return Transcript(text, language, timeline.words, timeline.segments, generated.usage)


class _Timeline:
    """Gathers a transcript's timed words and segments. Only the last segment can still grow."""

    def __init__(self) -> None:
        self.words: list[Span] = []
        self.segments: list[Span] = []
        self._speaker: str | None = None

    def add(self, piece: Json) -> None:
        """Reads one `audioTranscription`."""
        self._speaker = piece.get("speakerLabel") or self._speaker
        timed_words = _words(piece, self._speaker)
        if timed_words:
            self.words += timed_words
            _add_to_cues(self.segments, timed_words)
        elif "endOffset" in piece and piece.get("text"):
            self.segments.append(_span(piece, "text", self._speaker))


def _words(piece: Json, speaker: str | None) -> list[Span]:
    spans = [_span(word, "word", speaker) for word in piece.get("words") or () if "endOffset" in word]
    words = [span for span in spans if span.text]
    spaces = spacing.follow_a_space([word.text for word in words], piece.get("text") or "")
    for word, after_space in zip(words, spaces, strict=True):
        word.after_space = after_space
    return words


def _span(item: Json, text_field: str, speaker: str | None) -> Span:
    start, end = (float(str(item.get(name, 0)).removesuffix("s")) for name in ("startOffset", "endOffset"))
    return Span(" ".join(item.get(text_field, "").split()), start, end, speaker)


def _add_to_cues(cues: list[Span], words: list[Span]) -> None:
    """Groups words into subtitle cues, extending the last cue or starting a new one."""
    for word in words:
        if cues and _continues(cues[-1], word):
            cue = cues[-1]
            cue.text += _gap(cue.text, word) + word.text
            cue.end = word.end
        else:
            cues.append(replace(word))


def _continues(cue: Span, word: Span) -> bool:
    """Returns whether a word belongs in the cue: the same speaker and sentence, with no pause, and room for it."""
    if word.speaker != cue.speaker:
        return False
    if spacing.is_closing(word.text):
        return True
    is_near = word.start - cue.end <= _PAUSE_SECONDS and word.end - cue.start <= _LONGEST_CUE_SECONDS
    return is_near and not _SENTENCE_END.search(cue.text)


def _gap(before: str, span: Span) -> str:
    return " " if before and span.after_space else spacing.separator(before, span.text)


def as_subtitles(transcript: Transcript, response_format: str) -> str:
    """Writes the segments as an SRT or WebVTT file."""
    blocks = []
    for number, cue in enumerate(transcript.segments, 1):
        timing = f"{_clock(cue.start)} --> {_clock(cue.end)}"
        if response_format == "srt":
            blocks.append(f"{number}\n{timing.replace('.', ',')}\n{cue.text}\n\n")
        else:
            blocks.append(f"{timing}\n{cue.text.replace('&', '&amp;').replace('<', '&lt;').replace('>', '&gt;')}\n\n")
    header = "WEBVTT\n\n" if response_format == "vtt" else ""
    return header + "".join(blocks)


def _clock(seconds: float) -> str:
    whole, milliseconds = divmod(round(seconds * 1000), 1000)
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}.{milliseconds:03}"


def as_json(transcript: Transcript) -> Json:
    """Returns the reply in the `json` format: the text and the usage."""
    usage = transcript.usage
    counts = {"type": "tokens", **usage.totals()}
    if usage.audio_input:
        counts["input_token_details"] = {
            "audio_tokens": usage.audio_input,
            "text_tokens": usage.prompt - usage.audio_input,
        }
    return {"text": transcript.text, "usage": counts}


def as_verbose_json(transcript: Transcript, request: Json) -> Json:
    """Returns the reply in the `verbose_json` format, with timed segments and, if asked for, timed words."""
    # OpenAI's schema requires Whisper's decoder statistics. Gemini has none, so they are zero.
    unknown = {"seek": 0, "tokens": [], "temperature": 0, "avg_logprob": 0, "compression_ratio": 0, "no_speech_prob": 0}
    verbose = {
        "task": "transcribe",
        "language": transcript.language or request.get("language") or "unknown",
        "duration": _duration(transcript),
        "text": transcript.text,
        "segments": [{"id": number, **_timed_text(cue), **unknown} for number, cue in enumerate(transcript.segments)],
    }
    if "word" in request.get("timestamp_granularities", ()):
        verbose["words"] = [{"word": word.text, "start": word.start, "end": word.end} for word in transcript.words]
    return verbose


def as_diarized_json(transcript: Transcript, adjustments: Adjustments) -> Json:
    """Returns the reply in the `diarized_json` format. Speakers are lettered in the order they first speak."""
    speakers: dict[str | None, str] = {}
    segments = [_diarized_segment(number, cue, speakers, adjustments) for number, cue in enumerate(transcript.segments)]
    return {"task": "transcribe", "duration": _duration(transcript), "segments": segments, **as_json(transcript)}


def _diarized_segment(number: int, cue: Span, speakers: dict[str | None, str], adjustments: Adjustments) -> Json:
    """Returns a cue as a segment. `speakers` has the letters given so far, and gains one for a new speaker."""
    if cue.speaker is None:
        adjustments.note("response_format", "speakers_not_told_apart")
    speaker = speakers.setdefault(cue.speaker, _letters(len(speakers)))
    return {"type": "transcript.text.segment", "id": f"seg_{number}", **_timed_text(cue), "speaker": speaker}


class TranscriptEvents:
    """Writes the events of a streamed transcription: its text as it arrives, or each diarized segment once it ends."""

    def __init__(self, is_diarized: bool, adjustments: Adjustments) -> None:
        self._is_diarized = is_diarized
        self._adjustments = adjustments
        self._timeline = _Timeline()
        self._speakers: dict[str | None, str] = {}
        self._segments_sent = 0
        self._joiner = spacing.Joiner()
        self._has_transcription = False
        self._held_space = ""
        self._characters_sent = 0

    def feed(self, parts: list[Json]) -> list[Json]:
        """Returns the events for the next parts of Gemini's reply."""
        heard = [part["audioTranscription"] for part in parts if "audioTranscription" in part]
        if self._is_diarized:
            for piece in heard:
                self._timeline.add(piece)
            return self._segment_events(self._timeline.segments, len(self._timeline.segments) - 1)
        texts = [piece["text"] for piece in heard if piece.get("text")]
        self._has_transcription = self._has_transcription or bool(texts)
        if self._has_transcription:
            return self._text_events("".join(map(self._joiner.add, texts)))
        return self._text_events(self._trimmed("".join(part.get("text", "") for part in parts)))

    def finish(self, transcript: Transcript) -> list[Json]:
        """Returns the events for what has not been sent of the whole transcript, and then the end."""
        if self._is_diarized:
            events = self._segment_events(transcript.segments, len(transcript.segments))
        else:
            events = self._text_events(transcript.text[self._characters_sent :])
        return [*events, {"type": "transcript.text.done", **as_json(transcript)}]

    def _trimmed(self, text: str) -> str:
        """Holds back a chat model's spaces until words follow, because the whole transcript has none at its edges."""
        text = self._held_space + text
        if not self._characters_sent:
            text = text.lstrip()
        words = text.rstrip()
        self._held_space = text[len(words) :]
        return words

    def _text_events(self, text: str) -> list[Json]:
        self._characters_sent += len(text)
        return [{"type": "transcript.text.delta", "delta": text}] if text else []

    def _segment_events(self, cues: list[Span], ended: int) -> list[Json]:
        """Returns a delta and a segment for each of the first `ended` cues that has not been sent."""
        events: list[Json] = []
        for number in range(self._segments_sent, ended):
            cue = cues[number]
            before = cues[number - 1].text if number else ""
            segment = _diarized_segment(number, cue, self._speakers, self._adjustments)
            text = _gap(before, cue) + cue.text
            events += ({"type": "transcript.text.delta", "delta": text, "segment_id": segment["id"]}, segment)
            self._segments_sent += 1
        return events


def _timed_text(span: Span) -> Json:
    return {"text": span.text, "start": span.start, "end": span.end}


def _duration(transcript: Transcript) -> float:
    return max((segment.end for segment in transcript.segments), default=0.0)


def _letters(number: int) -> str:
    """Returns the label of a speaker's number: A to Z, then AA, AB and so on."""
    rounds, place = divmod(number, len(ascii_uppercase))
    if not rounds:
        return ascii_uppercase[place]
    return _letters(rounds - 1) + ascii_uppercase[place]
