"""From an archive to weights and scores."""
