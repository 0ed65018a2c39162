"""What the method reads: precipitation, humidity, terrain and observations."""
