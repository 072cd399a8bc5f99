"""What a controller can drive: simulated plants, and rigs behind a link."""
