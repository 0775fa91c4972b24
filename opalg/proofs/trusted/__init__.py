"""What a verdict rests on. Nothing here searches, or knows a tolerance."""
