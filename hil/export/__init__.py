"""A design packed for other tools: an Arduino library, or an FMU."""
