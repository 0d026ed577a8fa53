services:
  deeprest:
    build: .
    restart: unless-stopped
    ports:
      # Loopback only: the service has no access control.
      - "127.0.0.1:8000:8000"
    volumes:
      - data:/data

volumes:
  data:
