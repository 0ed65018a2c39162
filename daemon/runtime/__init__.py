"""What any long-running command needs: logs, signals, background threads, retries and a web server."""
