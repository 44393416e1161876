# docker compose run --rm drover tokens create admin    once: prints the first token
# docker compose up -d
name: drover

services:
  drover:
    image: drover
    build:
      context: ..
      target: cpu
    ports:
      # Put a reverse proxy with TLS in front before you open this to other machines.
      - "127.0.0.1:8080:8080"
    volumes:
      - data:/data
    restart: unless-stopped
    stop_grace_period: 15s
    read_only: true
    tmpfs:
      - /tmp
    cap_drop:
      - ALL
    security_opt:
      - no-new-privileges:true

volumes:
  data:
