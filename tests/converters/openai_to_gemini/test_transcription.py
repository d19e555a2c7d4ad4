import pytest

from converters.adjustments import Adjustments
from converters.errors import NoOutput
from converters.openai_to_gemini import transcription
from converters.openai_to_gemini.one_shot import read_generated
from converters.profiles import profile_for
from tests.converters.helpers import MODEL, refusal
from tests.support.replies import event

TIMES = [("Hi", 0, 0.5), ("<you>.", 0.5, 1), ("Bye", 3661, 3661.25)]
WORDS = [{"word": word, "startOffset": f"{start}s", "endOffset": f"{end}s"} for word, start, end in TIMES]


def translate(model="gemini-3.5-transcribe", file=b"\x1a\x45\xdf\xa3", **fields):
    request = {"file": file, **fields}
    return transcription.translate_transcription(request, None, None, profile_for(model), Adjustments())


def read(part, timed=True):
    return transcription.read_transcript(read_generated(event(part, finish="STOP")), timed)


def test_a_transcription_model_gets_the_audio_alone():
    body = translate(language="fr", prompt="Zoé", response_format="srt")
    assert [part["inlineData"]["mimeType"] for part in body["contents"][0]["parts"]] == ["audio/webm"]
    settings = {"languageCodes": ["fr"], "customVocabulary": ["Zoé"], "wordTimestamp": True}
    assert body["generationConfig"] == {"audioTranscriptionConfig": settings}


def test_a_chat_model_is_prompted():
    assert translate(MODEL, language="fr")["contents"][0]["parts"][1]["text"].endswith("Language: fr")


def test_refusals():
    assert refusal(translate, file=b"") == refusal(translate, file=b"%PDF-1") == "file"
    assert refusal(translate, MODEL, response_format="vtt") == "response_format"


def test_timed_formats():
    transcript = read({"audioTranscription": {"words": WORDS}})
    assert transcription.as_subtitles(transcript, "srt") == (
        "1\n00:00:00,000 --> 00:00:01,000\nHi <you>.\n\n2\n01:01:01,000 --> 01:01:01,250\nBye\n\n"
    )
    vtt = transcription.as_subtitles(transcript, "vtt")
    assert vtt.startswith("WEBVTT\n\n00:00:00.000 --> 00:00:01.000\nHi &lt;you&gt;.\n\n")
    verbose = transcription.as_verbose_json(transcript, {"timestamp_granularities": ["word"]})
    assert (verbose["text"], verbose["duration"]) == ("Hi <you>. Bye", 3661.25)
    assert [tuple(word.values()) for word in verbose["words"]] == TIMES


def test_timestamps_are_never_invented():
    assert read("Hi\n", timed=False).text == "Hi"
    with pytest.raises(NoOutput):
        read("Hi")
