from common import API, BASE_URL, KEY, MODEL, PROMPT, STREAM, TASK, Forecast, get_weather, report
from langchain_core.tools import tool
from langchain_openai import ChatOpenAI


async def main(pieces):
    model = ChatOpenAI(model=MODEL, base_url=BASE_URL, api_key=KEY, use_responses_api=API == "responses")
    if TASK == "structured":
        typed = model.with_structured_output(Forecast)
        return list(typed.stream(PROMPT))[-1] if STREAM else typed.invoke(PROMPT)

    weather = tool(get_weather)
    model = model.bind_tools([weather])
    messages = [("system", "Be brief."), ("user", PROMPT)]
    while True:
        reply = gather(model.stream(messages), pieces) if STREAM else model.invoke(messages)
        if not reply.tool_calls:
            return reply.text
        messages += [reply, *map(weather.invoke, reply.tool_calls)]


def gather(chunks, pieces):
    reply = None
    for chunk in chunks:
        pieces.append(chunk.text)
        reply = chunk if reply is None else reply + chunk
    return reply


report(main)
