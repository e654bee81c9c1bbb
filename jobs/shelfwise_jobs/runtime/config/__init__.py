"""Settings: their classes, loading them, input sources and the `--only` scope."""
