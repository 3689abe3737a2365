"""The one HTTP stack: a listener and its guards, for the API, the metrics and the dashboard."""
