"""What a controller knows of the weather, the sun and the price."""
