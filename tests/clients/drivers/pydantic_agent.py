from common import API, BASE_URL, KEY, MODEL, PROMPT, STREAM, TASK, Forecast, get_weather, report
from pydantic_ai import Agent, NativeOutput
from pydantic_ai.messages import PartDeltaEvent, PartStartEvent, TextPart, TextPartDelta
from pydantic_ai.models.openai import OpenAIChatModel, OpenAIResponsesModel
from pydantic_ai.providers.openai import OpenAIProvider


async def main(pieces):
    async def watch(context, events):
        async for event in events:
            if isinstance(event, PartStartEvent) and isinstance(event.part, TextPart):
                pieces.append(event.part.content)
            elif isinstance(event, PartDeltaEvent) and isinstance(event.delta, TextPartDelta):
                pieces.append(event.delta.content_delta)

    kind = {"chat": OpenAIChatModel, "responses": OpenAIResponsesModel}[API]
    agent = Agent(
        kind(MODEL, provider=OpenAIProvider(base_url=BASE_URL, api_key=KEY)),
        instructions="Be brief.",
        tools=[get_weather],
        output_type={"structured": NativeOutput(Forecast), "output-tool": Forecast}.get(TASK, str),
    )
    return (await agent.run(PROMPT, event_stream_handler=watch if STREAM else None)).output


report(main)
