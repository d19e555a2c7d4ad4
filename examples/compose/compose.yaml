# An app, the gateway as its sidecar, and Redis. From this folder:
#   GEMINI_API_KEY=... GATEWAY_API_KEY=any-secret docker compose up
services:
  app:
    image: python:3.13-slim
    command: sh -c "pip install --quiet openai && python /app.py"
    volumes: ["./app.py:/app.py:ro"]
    environment:
      OPENAI_BASE_URL: http://gateway:8080/v1
      OPENAI_API_KEY: ${GATEWAY_API_KEY}
    depends_on:
      gateway: {condition: service_healthy}

  gateway:
    build: ../..
    environment:
      GEMINI_API_KEY: ${GEMINI_API_KEY:?set it to your Gemini key}
      GATEWAY_API_KEY: ${GATEWAY_API_KEY:?set it to any secret}
      GATEWAY_STORE: redis://redis:6379/0
    # Longer than server.shutdown_grace, so that running streams can finish.
    stop_grace_period: 30s
    depends_on: [redis]

  redis:
    image: redis:7-alpine
    command: redis-server --appendonly yes --maxmemory 512mb --maxmemory-policy volatile-lru
    volumes: ["redis:/data"]

volumes:
  redis:
