# Works as it is: set GEMINI_API_KEY, or set nothing and let each caller send their own key.
# For Vertex AI, set GATEWAY_PROVIDER=vertex; see docs/vertex.md.
# To change or add to it, start a file of your own with `extends: builtin`.
# Every setting is described in docs/configuration.md.

providers:
  gemini:
    type: gemini
    base_url: "${GEMINI_BASE_URL:-https://generativelanguage.googleapis.com/v1beta}"
    api_keys: ["${GEMINI_API_KEY:-${GOOGLE_API_KEY:-}}"] # several may be separated by commas
    optional: true # left out unless a model names it
  vertex:
    type: vertex # reads GOOGLE_CLOUD_PROJECT and GOOGLE_CLOUD_LOCATION, and finds Google's default credentials
    base_url: "${GOOGLE_VERTEX_BASE_URL:-}"
    api_keys: ["${VERTEX_API_KEY:-}"] # only for express mode
    optional: true

clients:
  - {name: default, key: "${GATEWAY_API_KEY:-}"} # without the variable, there is no such client
admin_key: "${GATEWAY_ADMIN_KEY:-}" # for the console and for managing clients

default_model: gemini-4-hydrogen
safeguards_model: "${GATEWAY_SAFEGUARDS_MODEL:-}" # judges tool calls for Claude Code's auto mode
model_prefixes: [gemini/, google/] # as LiteLLM and OpenRouter write Google's names
store: "${GATEWAY_STORE:-}" # SQLite in your state folder, unless this names another store

# An exact name wins, then the first pattern that matches.
models:
  "gemini-*": {provider: &google "${GATEWAY_PROVIDER:-gemini}"}
  "gemma-*": {provider: *google}
  "nano-banana-*": {provider: *google}

  text-embedding-3-small: {provider: *google, model: gemini-embedding-2, defaults: {dimensions: 1536}}
  text-embedding-3-large: {provider: *google, model: gemini-embedding-2, defaults: {dimensions: 3072}}
  text-embedding-ada-002: {provider: *google, model: gemini-embedding-2, defaults: {dimensions: 1536}}

  gpt-image-1: &image {provider: *google, model: gemini-nano-banana-2.1}
  "gpt-image-*": *image
  "chatgpt-image-*": *image
  "dall-e-*": *image

  tts-1: {provider: *google, model: gemini-3.8-flash-lite-tts}
  tts-1-hd: &speech {provider: *google, model: gemini-3.8-flash-tts}
  "tts-*": *speech
  "gpt-*-tts*": *speech

  whisper-1: &transcription {provider: *google, model: gemini-3.5-transcribe}
  "gpt-*transcribe*": *transcription

  # These names never thought, so they get the least thinking, and max_tokens limits only the visible answer.
  gpt-4o-mini: &small-direct {provider: *google, model: gemini-3.5-flash-lite, profile: &direct {thinks_unasked: false}}
  "gpt-4o-mini-*": *small-direct
  "gpt-3.5-*": *small-direct
  "gpt-4*-nano*": *small-direct
  "gpt-4*-mini*": &medium-direct {provider: *google, model: gemini-3.8-flash, profile: *direct}
  "gpt-audio-mini*": *medium-direct
  gpt-4o: &large-direct {provider: *google, model: gemini-4-hydrogen, profile: *direct}
  "gpt-4*": *large-direct
  "gpt-audio*": *large-direct
  "gpt-*-chat*": *large-direct
  "chatgpt-*": *large-direct

  "gpt-*-nano*": &small {provider: *google, model: gemini-3.5-flash-lite}
  "gpt-*-luna*": *small
  "gpt-*-mini*": &medium {provider: *google, model: gemini-3.8-flash}
  "gpt-*-terra*": *medium
  "o?-mini*": *medium
  "codex-mini*": *medium
  "gpt-*": &large {provider: *google, model: gemini-4-hydrogen}
  "o?": *large
  "o?-*": *large

  # Claude Code lists only the exact names.
  claude-opus-5-5: &opus {provider: *google, model: gemini-4-hydrogen}
  claude-sonnet-5-5: &sonnet {provider: *google, model: gemini-3.8-flash}
  claude-haiku-5-5: &haiku {provider: *google, model: gemini-3.5-flash-lite}
  claude-opus-5-6: *opus
  claude-sonnet-5-6: *sonnet
  # Before Claude 5, a model thought only when it was asked to.
  "claude-haiku-4*": &haiku-direct {<<: *haiku, profile: *direct}
  "claude-sonnet-4*": &sonnet-direct {<<: *sonnet, profile: *direct}
  "claude-opus-4*": &opus-direct {<<: *opus, profile: *direct}
  "claude-3*haiku*": *haiku-direct
  "claude-3*sonnet*": *sonnet-direct
  "claude-3*": *opus-direct
  "claude-4*sonnet*": *sonnet-direct
  "claude-4*": *opus-direct
  "claude-*haiku*": *haiku
  "claude-*sonnet*": *sonnet
  "claude-*": *opus
