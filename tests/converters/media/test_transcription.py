import pytest

from converters.adjustments import Adjustments
from converters.errors import NoOutput
from converters.media import transcription
from converters.media.one_shot import read_generated
from converters.profiles import profile_for
from tests.support.replies import event
from tests.support.translation import MODEL, refusal

TIMES = [("Hi", 0, 0.5), ("<you>.", 0.5, 1), ("Bye", 3661, 3661.25)]
WORDS = [{"word": word, "startOffset": f"{start}s", "endOffset": f"{end}s"} for word, start, end in TIMES]


def translate(model="gemini-3.5-transcribe", file=b"\x1a\x45\xdf\xa3", **fields):
    request = {"file": file, **fields}
    return transcription.translate_transcription(request, None, None, profile_for(model), Adjustments())


def read(part, timed=True):
    return transcription.read_transcript(read_generated(event(part, finish="STOP")), timed)


def test_a_transcription_model_gets_the_audio_alone():
    body = translate(language="fr", prompt="Zoé", keywords=["Lac"])
    assert [part["inlineData"]["mimeType"] for part in body["contents"][0]["parts"]] == ["audio/webm"]
    settings = {"languageCodes": ["fr"], "customVocabulary": ["Zoé", "Lac"]}
    assert body["generationConfig"] == {"audioTranscriptionConfig": settings}


@pytest.mark.parametrize("form", transcription.TIMED_FORMATS)
def test_vocabulary_gives_way_to_timestamps(form):
    adjustments = Adjustments()
    request = {"file": b"fLaC", "prompt": "Zoé", "keywords": ["Lac"], "response_format": form}
    body = transcription.translate_transcription(request, None, None, profile_for("gemini-3.5-transcribe"), adjustments)
    speakers = {"diarization": True} if form == "diarized_json" else {}
    assert body["generationConfig"]["audioTranscriptionConfig"] == {"wordTimestamp": True, **speakers}
    assert adjustments.entries() == ["prompt=dropped", "keywords=dropped"]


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


def piece(words, **fields):
    timed = [{"word": word, "startOffset": "0s", "endOffset": "1s"} for word in words.split("|")]
    return {"audioTranscription": {"words": timed, **fields}}


def read_all(*parts):
    return transcription.read_transcript(read_generated(event(*parts, finish="STOP")), False)


@pytest.mark.parametrize(
    ("words", "text"),
    [
        ("山|很|高|。", "山很高。"),
        ("「|コーヒー|を|ください|。|」", "「コーヒーをください。」"),
        ("我用|Python|写了|3|行", "我用Python写了3行"),
        ("我在|New|York|工作", "我在New York工作"),
        ("ฉัน|ชอบ|ทะเล", "ฉันชอบทะเล"),
        ("호수가|매우|깊다.", "호수가 매우 깊다."),
        ("Well|,|(|maybe|)|.NET|!", "Well, (maybe) .NET!"),
    ],
)
def test_words_are_joined_as_their_script_is_written(words, text):
    transcript = read_all(piece(words))
    assert [cue.text for cue in transcript.segments] == [transcript.text] == [text]


@pytest.mark.parametrize(
    ("words", "text"), [("สวัสดี|ครับ|ไป|ไหน", "สวัสดีครับ ไปไหน"), ("用|Go|写", "用 Go 写"), ("Quoi|?", "Quoi ?")]
)
def test_spaces_in_geminis_own_text_are_kept(words, text):
    assert [cue.text for cue in read_all(piece(words, text=text)).segments] == [text]


@pytest.mark.parametrize(
    ("pieces", "text"),
    [(["晴れ。", "雨。"], "晴れ。雨。"), (["One. ", "", "Two.", "Go"], "One. Two. Go"), (["ครับ", " ", "ไป"], "ครับ ไป")],
)
def test_pieces_are_joined_the_same_way(pieces, text):
    assert read_all(*({"audioTranscription": {"text": said}} for said in pieces)).text == text


def test_a_sentence_ends_inside_its_quotes():
    assert [cue.text for cue in read_all(piece("「はい。」|次")).segments] == ["「はい。」", "次"]


def test_speakers_are_lettered_as_they_appear_and_never_share_a_segment():
    untimed_words = {"audioTranscription": {"text": "fine", "speakerLabel": "spk_7", "endOffset": "2s"}}
    parts = [piece("so", speakerLabel="spk_7"), piece("yes", speakerLabel="spk_1"), piece("but"), untimed_words]
    segments = transcription.as_diarized_json(read_all(*parts), Adjustments())["segments"]
    assert [(one["speaker"], one["text"]) for one in segments] == [("A", "so"), ("B", "yes but"), ("A", "fine")]


def test_more_speakers_than_letters():
    crowd = read_all(*(piece("hi", speakerLabel=f"spk_{number}") for number in range(28)))
    segments = transcription.as_diarized_json(crowd, Adjustments())["segments"]
    assert [segment["speaker"] for segment in segments[25:]] == ["Z", "AA", "AB"]


def test_missing_speakers_are_reported():
    adjustments = Adjustments()
    transcription.as_diarized_json(read_all(piece("hi")), adjustments)
    assert adjustments.entries() == ["response_format=speakers_not_told_apart"]
