"""Land and sea surface temperature."""
