# The API, any number of workers, PostgreSQL and an S3 store. See docs/container.md.

x-s3-keys: &s3-keys
  AWS_ACCESS_KEY_ID: deeprest
  AWS_SECRET_ACCESS_KEY: ${S3_SECRET_KEY:?set it to a long random string}

x-settings: &settings
  <<: *s3-keys
  AWS_ENDPOINT_URL: http://s3:8333
  AWS_REGION: us-east-1
  DEEPREST_STORAGE_URL: s3://deeprest/data
  DEEPREST_DATABASE_URL: postgresql://deeprest@postgres/deeprest
  # Outside the URL, the password needs no escaping.
  PGPASSWORD: &password ${POSTGRES_PASSWORD:?set it to a long random string}

# Each container gets the image's anonymous /data volume as its own scratch space.
x-deeprest: &deeprest
  build: .
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 20s
  depends_on:
    postgres:
      condition: service_healthy
    s3:
      condition: service_healthy

services:
  api:
    <<: *deeprest
    command: [serve, --host, 0.0.0.0, --workers, "0"]
    environment:
      <<: *settings
      DEEPREST_API_KEYS: ${DEEPREST_API_KEYS:?set it to one or more keys, separated by commas}
    ports:
      - "${API_ADDRESS:-127.0.0.1:8000}:8000"
    networks: [default, backend]

  worker:
    <<: *deeprest
    command: [worker, --workers, "1"]
    environment: *settings
    networks: [backend]
    deploy:
      replicas: ${WORKERS:-2}

  postgres:
    image: postgres:17.11
    restart: unless-stopped
    # The default of 100 would serve only a handful of busy workers.
    command: [postgres, -c, max_connections=400]
    environment:
      POSTGRES_USER: deeprest
      POSTGRES_DB: deeprest
      POSTGRES_PASSWORD: *password
    volumes:
      - database:/var/lib/postgresql/data
    networks: [backend]
    healthcheck:
      # Over TCP, because the server that sets up a new database answers on the socket.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, deeprest]
      interval: 5s
      start_period: 60s

  s3:
    image: chrislusf/seaweedfs:4.48
    restart: unless-stopped
    command:
      - mini
      - -dir=/data
      - -bucket=deeprest
      # Its parts find each other by this address, which must outlast the container.
      - -ip=127.0.0.1
      - -ip.bind=0.0.0.0
      - -master.telemetry=false
      - -admin.ui=false
      - -webdav=false
      - -s3.port.iceberg=0
      - -s3.port.lance=0
    environment: *s3-keys
    volumes:
      - objects:/data
    networks: [backend]
    stop_grace_period: 30s
    healthcheck:
      # The gateway answers before the bucket is made.
      test:
        - CMD-SHELL
        - >-
          wget -q -O /dev/null http://127.0.0.1:8333/healthz &&
          wget -q -O /dev/null http://127.0.0.1:8888/buckets/deeprest/
      interval: 5s
      start_period: 60s

networks:
  backend:
    internal: true

volumes:
  database:
  objects:
