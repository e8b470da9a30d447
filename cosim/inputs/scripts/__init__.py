"""OpenDSS scripts, read here and rebuilt from an allow-list, so that the engine never sees a file."""
