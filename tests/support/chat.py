"""A chat request through OpenAI's SDK, whole or streamed."""

from tests.support.gateway import HI, MODEL


def complete(gateway, stream, messages=HI, **fields):
    fields = {"model": MODEL, "messages": messages, **fields}
    if not stream:
        return gateway.sdk.chat.completions.create(**fields)
    with gateway.sdk.chat.completions.stream(**fields, stream_options={"include_usage": True}) as chunks:
        return chunks.get_final_completion()
