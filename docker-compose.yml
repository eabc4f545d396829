# Start:          docker compose up --build
# Train at once:  docker compose run --rm -T --entrypoint journeyscore worker train - < events.jsonl

x-journeyscore: &journeyscore
  build: .
  init: true
  restart: unless-stopped
  environment:
    JOURNEYSCORE_REDIS_URL: redis://redis:6379/0
    JOURNEYSCORE_DEFAULT_MARGIN: ${JOURNEYSCORE_DEFAULT_MARGIN:-}
  volumes:
    - data:/data

services:
  api:
    <<: *journeyscore
    ports:
      - "127.0.0.1:8000:8000"
    depends_on:
      - redis
    healthcheck:
      test: ["CMD", "python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8000/healthz')"]
      start_period: 60s

  # Retrains daily on the events that the API has stored. Until a model can be trained it tries every ten minutes.
  worker:
    <<: *journeyscore
    entrypoint: ["sh", "-c"]
    command: ["while true; do if journeyscore train; then sleep 86400; else sleep 600; fi; done"]

  # Only a cache: nothing is saved, and the least used keys make way when it is full.
  redis:
    image: redis:7-alpine
    command: ["redis-server", "--save", "", "--maxmemory", "256mb", "--maxmemory-policy", "allkeys-lru"]
    restart: unless-stopped

volumes:
  data:
