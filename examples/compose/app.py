"""An ordinary OpenAI program. OPENAI_BASE_URL and OPENAI_API_KEY point it at the gateway."""

from openai import OpenAI

reply = OpenAI().chat.completions.create(model="gpt-4o", messages=[{"role": "user", "content": "Hello"}])
print(reply.model, reply.choices[0].message.content)
