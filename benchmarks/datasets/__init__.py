"""From each recording's public download to the files that the figures use."""
