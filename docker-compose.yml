services:
  deeprest:
    build: .
    restart: unless-stopped
    environment:
      DEEPREST_API_KEYS: ${DEEPREST_API_KEYS:-}
    ports:
      # Loopback only, because keys are optional here.
      - "127.0.0.1:8000:8000"
    volumes:
      - data:/data
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    # Open requests get 5 s and the database 3 s, which is too near the default of 10.
    stop_grace_period: 20s

volumes:
  data:
