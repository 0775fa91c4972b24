"""The one driver. It sees a stream of readings, and no operator."""
