# Put three secrets in .env, then start:
#   for name in JOURNEYSCORE_API_KEY JOURNEYSCORE_ADMIN_KEY POSTGRES_PASSWORD; do
#     echo "$name=$(openssl rand -hex 32)"; done >> .env
#   docker compose up --build
# Train at once:  docker compose run --rm -T worker train - < events.jsonl

x-settings: &settings
  JOURNEYSCORE_DATABASE_URL: postgresql://journeyscore@postgres/journeyscore
  # Outside the URL, a password may hold any character.
  PGPASSWORD: &password ${POSTGRES_PASSWORD:?set it in .env}
  JOURNEYSCORE_REDIS_URL: redis://redis:6379/0
  JOURNEYSCORE_DEFAULT_MARGIN: ${JOURNEYSCORE_DEFAULT_MARGIN:-}

x-journeyscore: &journeyscore
  build: .
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # Longer than shutdown_seconds, so that requests in flight can finish.
  stop_grace_period: 30s
  volumes:
    - data:/data
  depends_on:
    postgres:
      condition: service_healthy
    redis:
      condition: service_started

services:
  api:
    <<: *journeyscore
    environment:
      <<: *settings
      JOURNEYSCORE_API_KEY: ${JOURNEYSCORE_API_KEY:?set it in .env}
      JOURNEYSCORE_ADMIN_KEY: ${JOURNEYSCORE_ADMIN_KEY:?set it in .env}
    ports:
      - "127.0.0.1:8000:8000"
    healthcheck:
      test: ["CMD", "python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8000/healthz')"]
      interval: 10s
      timeout: 5s
      start_period: 60s

  worker:
    <<: *journeyscore
    environment: *settings
    command: ["worker", "--every", "24h"]

  postgres:
    image: postgres:17-alpine
    restart: unless-stopped
    environment:
      POSTGRES_USER: journeyscore
      POSTGRES_DB: journeyscore
      POSTGRES_PASSWORD: *password
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, because the server that first sets the database up listens only on its socket.
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "journeyscore"]
      interval: 5s
      timeout: 5s
      start_period: 30s

  # Only a cache: nothing is saved, and the least used keys make way when it is full.
  redis:
    image: redis:7-alpine
    command: ["redis-server", "--save", "", "--maxmemory", "256mb", "--maxmemory-policy", "allkeys-lru"]
    restart: unless-stopped
    healthcheck:
      test: ["CMD", "redis-cli", "ping"]
      interval: 10s
      timeout: 5s

volumes:
  data:
  postgres:
