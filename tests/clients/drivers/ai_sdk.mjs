// Run and answers like the Python drivers. It also reports the types of the input items in its last request.
import { createOpenAI } from "@ai-sdk/openai";
import { createOpenAICompatible } from "@ai-sdk/openai-compatible";
import { generateText, stepCountIs, streamText, tool } from "ai";
import { z } from "zod";

const [baseURL, api, , mode] = process.argv.slice(2);
const result = { streamed: "" };
const settings = {
  baseURL,
  apiKey: process.env.GATEWAY_API_KEY,
  fetch(url, request) {
    result.items = JSON.parse(request.body).input?.map((item) => item.type ?? "message");
    return fetch(url, request);
  },
};
const provider = {
  chat: createOpenAI(settings).chat,
  responses: createOpenAI(settings),
  unstored: createOpenAI(settings),
  compatible: createOpenAICompatible({ name: "gateway", ...settings }),
}[api];

const options = {
  model: provider("gemini-4-hydrogen"),
  system: "Be brief.",
  prompt: "What is the weather in Zürich and in Oslo?",
  tools: {
    get_weather: tool({
      description: "Gives the weather in a city.",
      inputSchema: z.object({ city: z.string() }),
      execute: async ({ city }) => `Sunny in ${city}`,
    }),
  },
  stopWhen: stepCountIs(5),
  providerOptions: api === "unstored" ? { openai: { store: false } } : {},
};

if (mode === "whole") {
  result.output = (await generateText(options)).text;
} else {
  const run = streamText({ ...options, onError: ({ error }) => (result.error ??= error.message ?? JSON.stringify(error)) });
  for await (const text of run.textStream) result.streamed += text;
  if (!result.error) result.output = await run.text;
}
console.log(JSON.stringify(result));
