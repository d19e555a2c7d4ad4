// Uses Google's SDK in Vertex mode with a key, and prints what came back.
const [sdk, baseUrl] = process.argv.slice(2);
const { GoogleGenAI } = await import(sdk);
const { models } = new GoogleGenAI({ vertexai: true, apiKey: process.env.GATEWAY_API_KEY, httpOptions: { baseUrl } });
const request = { model: "gemini-3.8-flash", contents: "Hello" };

let streamed = "";
for await (const chunk of await models.generateContentStream(request)) streamed += chunk.text ?? "";
const whole = (await models.generateContent(request)).text;
const counted = (await models.countTokens({ ...request, config: { systemInstruction: "Be brief." } })).totalTokens > 0;
const config = { outputDimensionality: 4 };
const { embeddings } = await models.embedContent({ model: "gemini-embedding-001", contents: ["a", "b"], config });
const sizes = embeddings.map((embedding) => embedding.values.length);
const { name } = await models.get({ model: request.model });
const listed = (await models.list()).page.some((model) => model.name === name);
console.log(JSON.stringify({ streamed, whole, counted, sizes, listed }));
