"""From cells as people write them to numbers, dates, categories and ids."""
