"""Every route that the gateway serves."""

from app.routes import audio, chat, embeddings, gemini, images, models, operations, responses
from app.web.endpoint import Route
from app.web.exchange import Exchange
from converters.errors import NotFound
from converters.wire import gemini as google
from converters.wire import openai
from converters.wire.chat import ChatCompletion, ChatRequest
from converters.wire.responses import Response, ResponsesRequest

_GEMINI_METHODS = {
    "generateContent": (gemini.generate, google.GenerateContentRequest, google.GenerateContentResponse),
    "streamGenerateContent": (gemini.stream_generate, google.GenerateContentRequest, google.GenerateContentResponse),
    "countTokens": (gemini.count, google.CountTokensRequest, google.CountTokensResponse),
    "embedContent": (gemini.embed, google.EmbedContentRequest, google.EmbedContentResponse),
    "batchEmbedContents": (gemini.batch_embed, google.BatchEmbedContentsRequest, google.BatchEmbedContentsResponse),
}

ROUTES = [
    Route("POST", "/v1/chat/completions", chat.chat_completions, ChatRequest, ChatCompletion),
    Route("POST", "/v1/responses", responses.create_response, ResponsesRequest, Response),
    Route("GET", "/v1/responses/{id}", responses.get_response, reply=Response),
    Route("DELETE", "/v1/responses/{id}", responses.delete_response),
    Route("POST", "/v1/embeddings", embeddings.embeddings, openai.EmbeddingRequest, openai.EmbeddingList),
    Route("POST", "/v1/images/generations", images.generate_images, openai.ImageRequest, openai.ImageList),
    Route("POST", "/v1/images/edits", images.edit_images, openai.ImageEditRequest, openai.ImageList),
    Route("POST", "/v1/audio/speech", audio.speak, openai.SpeechRequest),
    Route(
        "POST",
        "/v1/audio/transcriptions",
        audio.transcribe,
        openai.TranscriptionRequest,
        openai.Transcription,
        is_upload=True,
    ),
    *(
        Route("POST", f"/{version}/models/{{model:path}}:{method}", handler, request, reply, wire="gemini")
        for version in ("v1beta", "v1")
        for method, (handler, request, reply) in _GEMINI_METHODS.items()
    ),
    Route("GET", "/v1/models", models.list_models, reply=openai.ModelList),
    Route("GET", "/v1/models/{model:path}", models.get_model, reply=openai.Model),
    Route("GET", "/v1beta/models", models.list_models, wire="gemini"),
    Route("GET", "/v1beta/models/{model:path}", models.get_model, wire="gemini"),
    Route("GET", "/healthz", operations.health, needs_key=False, is_probe=True),
    Route("GET", "/readyz", operations.readiness, needs_key=False, is_probe=True),
    Route("GET", "/metrics", operations.metrics, is_probe=True),
]


async def not_found(exchange: Exchange) -> None:
    path, hint = exchange.scope["path"], ""
    if path.startswith(("/v1/v1beta/", "/v1beta/v1beta/")):
        hint = " A Gemini client's base URL has no path."
    elif path.startswith("/v1/v1/") or not path.startswith(("/v1/", "/v1beta/")):
        hint = " An OpenAI client's base URL ends in /v1."
    raise NotFound(f"The gateway has no such route.{hint} /docs lists those that it has.")


NOT_FOUND = [
    # These two would otherwise be read as the ids of responses.
    Route("*", "/v1/responses/compact", not_found, needs_key=False),
    Route("*", "/v1/responses/input_tokens", not_found, needs_key=False),
    Route("*", "/v1beta/{rest:path}", not_found, wire="gemini", needs_key=False),
    Route("*", "/v1/v1beta/{rest:path}", not_found, wire="gemini", needs_key=False),
    Route("*", "/{rest:path}", not_found, needs_key=False),
]
