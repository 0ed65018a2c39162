"""The one source of hours: the forecast, or the observation, for a window, with the files behind it."""
