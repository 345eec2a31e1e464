"""What all settings are made of: sections, number types and curves."""
