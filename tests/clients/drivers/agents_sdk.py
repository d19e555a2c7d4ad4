from agents import Agent, OpenAIChatCompletionsModel, OpenAIResponsesModel, Runner, function_tool
from common import API, BASE_URL, KEY, MODEL, PROMPT, STREAM, TASK, Forecast, get_weather, report
from openai import AsyncOpenAI


async def main(pieces):
    kind = {"chat": OpenAIChatCompletionsModel, "responses": OpenAIResponsesModel}[API]
    agent = Agent(
        name="Forecaster",
        instructions="Be brief.",
        model=kind(MODEL, AsyncOpenAI(base_url=BASE_URL, api_key=KEY)),
        tools=[function_tool(get_weather)],
        output_type=Forecast if TASK == "structured" else None,
    )
    if not STREAM:
        return (await Runner.run(agent, PROMPT)).final_output
    run = Runner.run_streamed(agent, PROMPT)
    async for event in run.stream_events():
        if event.type == "raw_response_event" and event.data.type == "response.output_text.delta":
            pieces.append(event.data.delta)
    return run.final_output


report(main)
